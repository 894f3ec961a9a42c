"""A whole case, settled at once. The services take the same steps on whatever has changed."""

from dataclasses import dataclass, replace

import polars as pl

from capsettle.rules.assessment import INTERVALS, PERFORMANCE, UNASSESSED, assess
from capsettle.rules.bills import bills, monthly_totals
from capsettle.rules.calendar import Window, day_of, year_of
from capsettle.rules.case import Case, Scope
from capsettle.rules.declarations import Declarations, declare
from capsettle.rules.measurement import SITES, measure
from capsettle.rules.pricing import LINES, PRICED, price


@dataclass(frozen=True)
class Results:
    """Frames that follow `INTERVALS`, `PRICED`, `UNASSESSED`, `LINES`, `BILLS` and, if asked for, `SITES`."""

    intervals: pl.DataFrame
    performance: pl.DataFrame
    unassessed: pl.DataFrame
    lines: pl.DataFrame
    bills: pl.DataFrame
    sites: pl.DataFrame | None = None


def settle(case: Case, scope: Scope, *, with_sites: bool = False) -> Results:
    """Final results. Raises `MissingParameterError` when a rule needs a parameter that the case lacks."""
    declared = declare(case.actions, case.dispatches)
    intervals, performance, unassessed, sites = [], [], [], []
    for day in declared.days():
        window = Window.of_day(day)
        totals, detail = _measure_day(case, declared, window, with_sites=with_sites)
        assessed = assess(case, declared, window, totals, scope, final=True)
        intervals.append(assessed.intervals)
        performance.append(assessed.performance.select(PERFORMANCE.names()))
        unassessed.append(assessed.unassessed)
        sites += detail

    by_year = stack(performance, PERFORMANCE).group_by(year_of(day_of(pl.col("start"))))
    priced = [price(case, rows, year, scope) for (year,), rows in by_year]
    lines = stack([year.lines for year in priced], LINES)
    return Results(
        intervals=stack(intervals, INTERVALS),
        performance=stack([year.performance for year in priced], PRICED),
        unassessed=stack(unassessed, UNASSESSED),
        lines=lines,
        bills=bills(monthly_totals(lines)),
        sites=stack(sites, SITES) if with_sites else None,
    )


def _measure_day(
    case: Case, declared: Declarations, window: Window, *, with_sites: bool
) -> tuple[pl.DataFrame, list[pl.DataFrame]]:
    of_day = replace(case, readings=case.readings.filter(window.holds_start))
    measured = measure(of_day, declared, window, final=True)
    return measured.totals, [measured.site_detail()] if with_sites else []


def stack(frames: list[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    """The frames' rows in one, with just the schema's columns; there need not be any."""
    return pl.concat([schema.to_frame(), *(frame.select(schema.names()) for frame in frames)])
