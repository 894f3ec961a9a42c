"""What a seller has committed, where some of it has changed hands."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules.calendar import eastern_day, in_force
from capsettle.rules.case import Case
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import IS_BASE, in_season
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)


def commitment_steps(row: Row, case: Case) -> Iterator[Step]:
    day, is_icap = eastern_day(row["start"]), row["type"] in (*DEMAND_TYPES, "efficiency")
    column, name = ("icap_mw", "Committed ICAP") if is_icap else ("ucap_mw", "Committed UCAP")
    counts = in_force(day) & in_season(pl.lit(day)) & (~IS_BASE | (row["base_is_charged"] or not is_icap))
    given, held = (
        rows.filter(counts, resource=row["resource"], seller=row["seller"]).select(pl.sum(column)).item()
        for rows in (case.commitments, commitments_of(case))
    )
    if given != held:
        terms = row | {"given_mw": given, "moved_mw": held - given}
        template = "max(0, {given_mw:own commitments} + {moved_mw:replacements and transfers})"
        yield make_step(terms, name, column, template, "Manual 18 §8.8; RAA Schedule 6.1 §H")
