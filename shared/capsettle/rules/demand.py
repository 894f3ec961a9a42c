"""Expected and actual performance of Demand Resources and PRD, netted by seller (Attachment DD §10A(c), §10B(a))."""

import polars as pl

from capsettle.rules.areas import ZONE_OF_SUB_ZONE
from capsettle.rules.declarations import TEST
from capsettle.rules.exact import ZERO, at_least_one_watt, fraction, positive
from capsettle.rules.nomination import DEMAND_TYPES

_PORTFOLIO = ["start", "kind", "seller", "type", "netted", "test_zone"]


def demand_performance(
    totals: pl.DataFrame, holdings: pl.DataFrame, operations: pl.DataFrame
) -> pl.DataFrame:
    """A row per interval, kind, resource and seller, where at least one registration was measured."""
    is_pai = pl.col("kind") == "pai"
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
    """Share a seller's net shortfall among those that fell short, or its net surplus among those that exceeded.

    Rows that are not `netted` expect nothing, so among themselves each keeps just its own surplus.
    """
    gap = pl.col("expected_mw") - pl.col("actual_mw")

    def shared(own: str, net_mw: pl.Expr) -> pl.Expr:
        kept = fraction(positive(net_mw), pl.col(own).sum().over(_PORTFOLIO)).fill_null(ZERO)
        return at_least_one_watt(pl.col(own) * kept)

    return rows.with_columns(
        under_mw=positive(gap), over_mw=positive(-gap), net_mw=gap.sum().over(_PORTFOLIO)
    ).with_columns(
        shortfall_mw=shared("under_mw", pl.col("net_mw")), bonus_mw=shared("over_mw", -pl.col("net_mw"))
    )
