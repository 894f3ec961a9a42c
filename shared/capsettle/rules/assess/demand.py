"""Performance of Demand Resources and PRD, netted by seller (Attachment DD §10A(c), §10B(a))."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules.areas import ZONE_OF_SUB_ZONE
from capsettle.rules.assess.netting import net_within, own_outcome
from capsettle.rules.exact import ZERO, fraction, positive
from capsettle.rules.kinds import DEMAND, NON_PAI, PAI, PRD, TEST, IntervalKind
from capsettle.rules.portfolio.holdings import share_steps, times_share
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)

_PORTFOLIO = ["start", "kind", "seller", "type", "netted", "test_zone"]
_SECTION_OF_KIND: dict[IntervalKind, str] = {
    PAI: "Attachment DD §10A(c)",
    NON_PAI: "Attachment DD §10B(a)",
    TEST: "Attachment DD §11A",
}


def demand_performance(
    totals: pl.DataFrame, holdings: pl.DataFrame, operations: pl.DataFrame
) -> pl.DataFrame:
    """A row per interval, kind, resource and seller, where at least one registration was measured."""
    is_pai = pl.col("kind") == PAI
    takes_reserves = is_pai & (pl.col("type") == DEMAND)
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
    return _net_by_seller(rows)


def demand_steps(row: Row) -> Iterator[Step]:
    """`row` also has the columns of its resource's reduction."""
    reference = _SECTION_OF_KIND[row["kind"]]
    yield from share_steps(row)
    has_reserves = row["reserve_mw"] and row["kind"] == PAI and row["type"] == DEMAND
    whole = "({reduction_kw} / 1000 + {reserve_mw:reserves})" if has_reserves else "{reduction_kw} / 1000"
    yield make_step(row, "Actual", "actual_mw", times_share(row, whole), reference)

    template, note = "", "No site has nominated anything."
    if row["all_kw"]:
        template = "{icap_mw:committed ICAP} × {nominated_kw:nominated kW called} / {all_kw:all nominated kW}"
        note = ""
        if row["nominated_kw"] < row["all_kw"]:
            note = "The rest was not called, is on a maintenance outage, or is outside its obligation hours."
    yield make_step(row, "Expected", "expected_mw", template, reference, note)
    yield from _netting_steps(row, reference)


def _net_by_seller(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows that are not `netted` have no commitment. They form a group with no shortfall to offset."""
    gap, under = pl.col("expected_mw") - pl.col("actual_mw"), pl.col("under_mw")
    # A reduction meets the Capacity Performance commitment first.
    base_mw = pl.min_horizontal(under, pl.col("base_icap_mw") * pl.col("expected_part"))
    gaps = rows.with_columns(under_mw=positive(gap), over_mw=positive(-gap))
    return net_within(gaps, "under_mw", "over_mw", _PORTFOLIO).with_columns(
        net_mw=pl.col("all_under_mw") - pl.col("all_over_mw"),
        base_part=fraction(base_mw, under).fill_null(ZERO),
    )


def _netting_steps(row: Row, reference: str) -> Iterator[Step]:
    is_short = row["under_mw"] > 0
    own, other = ("under", "over") if is_short else ("over", "under")
    gap = "max(0, {expected_mw} − {actual_mw})" if is_short else "max(0, {actual_mw} − {expected_mw})"
    name, column = own_outcome(row, is_short=is_short)
    if row[f"all_{other}_mw"] == 0 or row[f"{own}_mw"] == 0:
        yield make_step(row, name, column, gap, reference)
        return
    yield make_step(row, own.capitalize(), f"{own}_mw", gap)
    template = f"{{{own}_mw}} × max(0, {{all_{own}_mw}} − {{all_{other}_mw}}) / {{all_{own}_mw}}"
    peers = "PRD resources" if row["type"] == PRD else "Demand Resources"
    yield make_step(row, name, column, template, reference, f"Netted with the seller's other {peers}.")
