"""Performance of Demand Resources and PRD, netted by seller (Attachment DD §10A(c), §10B(a))."""

import polars as pl

from capsettle.rules.areas import ZONE_OF_SUB_ZONE
from capsettle.rules.assess.netting import netted
from capsettle.rules.exact import ZERO, fraction, positive
from capsettle.rules.kinds import PAI, TEST
from capsettle.rules.portfolio.nomination import DEMAND_TYPES

_PORTFOLIO = ["start", "kind", "seller", "type", "netted", "test_zone"]


def demand_performance(
    totals: pl.DataFrame, holdings: pl.DataFrame, operations: pl.DataFrame
) -> pl.DataFrame:
    """A row per interval, kind, resource and seller, where at least one registration was measured."""
    is_pai = pl.col("kind") == PAI
    takes_reserves = is_pai & (pl.col("type") == "demand")
    reserve = pl.when(takes_reserves).then("reserve_mw").fill_null(ZERO)
    rows = (
        totals.drop_nulls("metered_mw")
        .join(holdings.filter(pl.col("type").is_in(DEMAND_TYPES)), on="resource")
        .with_columns(
            netted=pl.col("icap_mw") > 0,
            test_zone=pl.when(kind=TEST).then(pl.col("area").replace(ZONE_OF_SUB_ZONE)),
        )
        .filter(is_pai | pl.col("netted"))
        .join(operations.select("resource", "start", "reserve_mw"), on=["resource", "start"], how="left")
        .with_columns(
            expected_mw=pl.col("icap_mw") * pl.col("expected_part"),
            no_data_mw=pl.col("icap_mw") * pl.col("no_data_part"),
            actual_mw=pl.col("share") * (pl.col("metered_mw") + reserve),
            excused_mw=ZERO,
        )
    )
    return net(rows)


def net(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows that are not `netted` expect nothing, so among themselves each keeps just its own surplus."""
    gap, under = pl.col("expected_mw") - pl.col("actual_mw"), pl.col("under_mw")
    # A reduction meets the Capacity Performance commitment first.
    base_mw = pl.min_horizontal(under, pl.col("base_icap_mw") * pl.col("expected_part"))
    gaps = rows.with_columns(under_mw=positive(gap), over_mw=positive(-gap))
    return netted(gaps, "under_mw", "over_mw", _PORTFOLIO).with_columns(
        net_mw=pl.col("all_under_mw") - pl.col("all_over_mw"),
        base_part=fraction(base_mw, under).fill_null(ZERO),
    )
