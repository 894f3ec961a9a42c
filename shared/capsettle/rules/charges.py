"""Non-Performance and Non-Curtailment Charges, before the stop-loss (Attachment DD §10A(e), §10B(b))."""

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import INTERVALS_PER_HOUR, day_of, days_in_year
from capsettle.rules.declarations import TEST
from capsettle.rules.exact import EXACT, ONE, ZERO, whole_cents
from capsettle.rules.parameters import Parameters

CENTS_PER_DOLLAR = 100


def charge_rate_cents(parameters: Parameters) -> pl.Expr:
    """Per MW and interval, for each row's `area`."""
    yearly_cents = parameters.of_area("net_cone") * days_in_year(pl.lit(parameters.year)) * CENTS_PER_DOLLAR
    from_net_cone = whole_cents(yearly_cents / (tariff.EXPECTED_PAI_HOURS_PER_YEAR * INTERVALS_PER_HOUR))
    return pl.coalesce(parameters.of_area("charge_rate") * CENTS_PER_DOLLAR, from_net_cone.cast(EXACT))


def with_uncapped_charges(performance: pl.DataFrame, parameters: Parameters) -> pl.DataFrame:
    """Add `rate_cents`, `factor` and `uncapped_cents` to one Delivery Year's rows."""
    non_curtailment = tariff.NON_CURTAILMENT_FACTOR.at(day_of(pl.col("start"))).cast(EXACT)
    rates = performance.select(pl.col("area").unique()).with_columns(rate_cents=charge_rate_cents(parameters))
    rows = performance.join(rates, on="area").with_columns(
        factor=pl.when(pl.col("kind") == "pai")
        .then(ONE)
        .when(kind=TEST)
        .then(ZERO)
        .otherwise(non_curtailment)
    )
    owing = rows.filter(pl.col("shortfall_mw") > 0, pl.col("factor") > 0, pl.col("rate_cents").is_null())
    parameters.require("net_cone", owing["area"].unique())
    cents = pl.col("shortfall_mw") * pl.col("rate_cents") * pl.col("factor")
    return rows.with_columns(uncapped_cents=whole_cents(cents).fill_null(0))
