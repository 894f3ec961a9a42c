"""Separates a measured shortfall from one that is only a lack of data. The tariff charges both alike.

A meter without data is taken to deliver just what was expected of it, so it neither makes a shortfall nor
covers one. Rows must hold all of a seller's resources in each interval, since they are netted.
"""

import polars as pl

from capsettle.rules.areas import ZONE_OF_SUB_ZONE
from capsettle.rules.exact import ZERO, at_least_one_watt, fraction, positive, whole_cents
from capsettle.rules.kinds import TEST
from capsettle.rules.portfolio.nomination import DEMAND_TYPES

NETTING_GROUP = ["start", "seller", "kind", "netting_group"]
_IS_DEMAND = pl.col("type").is_in(DEMAND_TYPES)
_TEST_ZONE = pl.when(kind=TEST).then(pl.col("area").replace(ZONE_OF_SUB_ZONE))
# What nets together. It is null for a resource that stands alone.
_NETTING_GROUP = pl.coalesce(
    "aggregate:" + pl.col("aggregate"),
    pl.when(_IS_DEMAND).then(pl.concat_str("type", _TEST_ZONE, ignore_nulls=True)),
)


def with_measured(performance: pl.DataFrame) -> pl.DataFrame:
    """Add `measured_mw`: the part of each row's shortfall that remains if meters without data performed.

    `netting_group` names the rows that it nets with, and `is_netted` says whether there can be others.
    """
    beyond = pl.col("shortfall_mw") - pl.col("no_data_mw")
    own = pl.col("expected_mw") - pl.col("actual_mw") - pl.col("excused_mw") - pl.col("no_data_mw")
    return (
        performance.with_columns(
            netting_group=pl.coalesce(_NETTING_GROUP, "resource:" + pl.col("resource")),
            is_netted=_NETTING_GROUP.is_not_null(),
            beyond=beyond,
            own=positive(own),
        )
        .with_columns(pl.col("beyond", "own").sum().over(NETTING_GROUP).name.prefix("all_"))
        .with_columns(
            measured_mw=pl.when("is_netted")
            .then(pl.col("all_beyond") * fraction(pl.col("own"), pl.col("all_own")).fill_null(ZERO))
            .otherwise("beyond")
        )
        .with_columns(measured_mw=at_least_one_watt(pl.col("measured_mw")))
        .drop("beyond", "own", "all_beyond", "all_own")
    )


def with_measured_charge(priced: pl.DataFrame) -> pl.DataFrame:
    """Also add `measured_cents`: that part of the row's charge."""
    part = fraction(pl.col("measured_mw"), pl.col("shortfall_mw")).fill_null(ZERO)
    return with_measured(priced).with_columns(measured_cents=whole_cents(part * pl.col("charge_cents")))
