"""What is committed once capacity has changed hands.

Replacement capacity moves a commitment to another resource. A transfer moves a PRD commitment to another
provider (RAA Schedule 6.1 §H; Manual 18 §3A.7).
"""

from collections.abc import Iterator

import polars as pl

from capsettle.rules.calendar import eastern_day, in_force
from capsettle.rules.case import Case
from capsettle.rules.exact import ZERO, fraction
from capsettle.rules.kinds import ANNUAL, EFFICIENCY, PRD, RPM, Plan
from capsettle.rules.portfolio.holdings import IS_BASE, in_season
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.rules.portfolio.replacements import with_replacements
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)

_DEFAULT_PLAN: Plan = RPM
_TERMS = ("resource", "seller", "to_resource", "buyer", "first_day", "last_day", "icap_mw", "auction")


def with_transfers(case: Case, commitments: pl.DataFrame) -> pl.DataFrame:
    """The commitments, and for each transfer a negative row for its seller and a positive for its buyer."""
    if case.prd_transfers.is_empty():
        return commitments
    prd = case.resources.filter(type=PRD).select("resource", "area")
    transfers = case.prd_transfers.select(_TERMS).join(prd, on="resource")
    # Use the area's ratio of UCAP to ICAP, which is the same for all of its PRD. The seller may have no
    # commitment of its own to take a ratio from, if it bought what it passes on.
    ratios = (
        commitments.join(prd, on="resource")
        .join(transfers.select("area", day="first_day").unique(), on="area")
        .filter(in_force(pl.col("day")))
        .group_by("area", first_day="day")
        .agg(ratio=fraction(pl.col("ucap_mw").sum(), pl.col("icap_mw").sum()))
    )
    moved = transfers.join(ratios, on=["area", "first_day"], how="left").with_columns(
        ucap_mw=(pl.col("icap_mw") * pl.col("ratio")).fill_null(ZERO), owned_mw=ZERO, product=pl.lit(ANNUAL)
    )
    given = moved.with_columns(-pl.col("ucap_mw", "icap_mw"))
    received = moved.with_columns(resource="to_resource", seller="buyer")
    return pl.concat([commitments, given, received], how="diagonal").select(commitments.columns)


def commitments_of(case: Case) -> pl.DataFrame:
    """The commitments, with signed rows for replacement capacity and transfers of PRD."""
    moved = with_transfers(case, with_replacements(case, case.commitments.drop("file", "row", strict=False)))
    return moved.with_columns(pl.col("plan").fill_null(_DEFAULT_PLAN))


def commitment_steps(row: Row, case: Case) -> Iterator[Step]:
    """A step for the seller's commitment, only if some of it has changed hands."""
    day, is_icap = eastern_day(row["start"]), row["type"] in (*DEMAND_TYPES, EFFICIENCY)
    column, name = ("icap_mw", "Committed ICAP") if is_icap else ("ucap_mw", "Committed UCAP")
    counts = in_force(day) & in_season(pl.lit(day)) & (~IS_BASE | (row["base_is_charged"] or not is_icap))
    given, committed = (
        rows.filter(counts, resource=row["resource"], seller=row["seller"]).select(pl.sum(column)).item()
        for rows in (case.commitments, commitments_of(case))
    )
    if given != committed:
        terms = row | {"given_mw": given, "moved_mw": committed - given}
        template = "max(0, {given_mw:own commitments} + {moved_mw:replacements and transfers})"
        yield make_step(terms, name, column, template, "Manual 18 §8.8; RAA Schedule 6.1 §H")
