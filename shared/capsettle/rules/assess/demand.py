"""Performance of Demand Resources and PRD, netted by seller (Attachment DD §10A(c), §10B(a))."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules.areas import ZONE_OF_SUB_ZONE
from capsettle.rules.assess.netting import net_within, own_outcome
from capsettle.rules.exact import ONE, ZERO, at_least_one_watt, fraction, positive
from capsettle.rules.kinds import DEMAND, NON_PAI, PAI, PRD, TEST, IntervalKind
from capsettle.rules.portfolio.holdings import share_steps, times_share
from capsettle.rules.portfolio.nomination import DEMAND_TYPES, IS_PRD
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
            telemetry_mw=pl.col("icap_mw") * pl.col("telemetry_part").fill_null(ZERO),
            actual_mw=pl.col("share") * (pl.col("metered_mw") + reserve),
            excused_mw=ZERO,
        )
    )
    return _net_prd_by_plan(_net_by_seller(rows))


def demand_steps(row: Row) -> Iterator[Step]:
    """`row` also has the columns of its resource's reduction."""
    reference = _SECTION_OF_KIND[row["kind"]]
    yield from share_steps(row)
    has_reserves = row["reserve_mw"] and row["kind"] == PAI and row["type"] == DEMAND
    whole = "({reduction_kw} / 1000 + {reserve_mw:reserves})" if has_reserves else "{reduction_kw} / 1000"
    yield make_step(row, "Actual", "actual_mw", times_share(row, whole), reference)

    template = "{icap_mw:committed ICAP} × {obliged_registrations:registrations called} / {all_registrations}"
    note = "No site has nominated anything, so each registration weighs the same."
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
        base_part=fraction(base_mw, under).fill_null(ZERO)
    )


def _net_prd_by_plan(rows: pl.DataFrame) -> pl.DataFrame:
    """Net again, for RPM and for FRR apart, the PRD of a seller that has any under FRR (Manual 18 §3A.6.2A).

    Each row is split between the two by its UCAP. `rpm_left` and `frr_left` are the fractions of its own
    shortfall or surplus that netting leaves.
    """
    is_frr_prd = IS_PRD & (pl.col("frr_part") > 0)
    if not rows.select(is_frr_prd.any()).item():
        return rows
    is_by_plan = is_frr_prd.any().over(_PORTFOLIO)
    frr_part, rpm_left, frr_left = pl.col("frr_part"), pl.col("rpm_left"), pl.col("frr_left")

    def left_after_netting(part: pl.Expr) -> pl.Expr:
        under, over = ((pl.col(side) * part).sum().over(_PORTFOLIO) for side in ("under_mw", "over_mw"))
        of_under, of_over = fraction(positive(under - over), under), fraction(positive(over - under), over)
        return pl.when(pl.col("under_mw") > 0).then(of_under).otherwise(of_over).fill_null(ZERO)

    left = (ONE - frr_part) * rpm_left + frr_part * frr_left
    by_plan = (
        rows.filter(is_by_plan)
        .with_columns(rpm_left=left_after_netting(ONE - frr_part), frr_left=left_after_netting(frr_part))
        .with_columns(
            shortfall_mw=at_least_one_watt(pl.col("under_mw") * left),
            bonus_mw=at_least_one_watt(pl.col("over_mw") * left),
            # Only what is left under FRR can fall under its physical option.
            physical_part=fraction(pl.col("physical_part") * frr_left, left).fill_null(
                pl.col("physical_part")
            ),
        )
    )
    return pl.concat([rows.filter(~is_by_plan), by_plan], how="diagonal")


def _netting_steps(row: Row, reference: str) -> Iterator[Step]:
    is_short = row["under_mw"] > 0
    own, other = ("under", "over") if is_short else ("over", "under")
    gap = "max(0, {expected_mw} − {actual_mw})" if is_short else "max(0, {actual_mw} − {expected_mw})"
    name, column = own_outcome(row, is_short=is_short)
    if row[f"all_{other}_mw"] == 0 or row[f"{own}_mw"] == 0:
        yield make_step(row, name, column, gap, reference)
        return
    yield make_step(row, own.capitalize(), f"{own}_mw", gap)
    if row.get("frr_left") is not None:
        rpm = "(1 − {frr_part:FRR part}) × {rpm_left:part left after netting under RPM}"
        frr = "{frr_part:FRR part} × {frr_left:part left after netting under FRR}"
        note = "Netted with the seller's other PRD resources, for RPM and for FRR apart."
        yield make_step(row, name, column, f"{{{own}_mw}} × ({rpm} + {frr})", "Manual 18 §3A.6.2A", note)
        return
    template = f"{{{own}_mw}} × max(0, {{all_{own}_mw}} − {{all_{other}_mw}}) / {{all_{own}_mw}}"
    peers = "PRD resources" if row["type"] == PRD else "Demand Resources"
    yield make_step(row, name, column, template, reference, f"Netted with the seller's other {peers}.")
