"""A whole case, settled at once. The services take the same steps on whatever has changed."""

from dataclasses import dataclass, field

import polars as pl

from capsettle.rules.assessment import INTERVALS, PERFORMANCE, UNASSESSED, assess
from capsettle.rules.baseline import BASELINE_REPORT, baselines
from capsettle.rules.bills import bills, monthly_totals
from capsettle.rules.calendar import Window, day_of, year_of
from capsettle.rules.capacity.testing.measuring import CALLS, calls, condensed
from capsettle.rules.capacity.year import capacity_year, capacity_years, performance_charges
from capsettle.rules.case import Case, Scope
from capsettle.rules.declarations import Declarations, declare
from capsettle.rules.measurement import SITES, measure
from capsettle.rules.pricing import LINES, PRICED, price
from capsettle.rules.yearly import yearly_tables


@dataclass(frozen=True)
class Results:
    """Frames that follow `INTERVALS`, `PRICED`, `UNASSESSED`, `LINES`, `BILLS` and, if asked for, `SITES`.

    `extra` holds, by name, the tables that only some cases have.
    """

    intervals: pl.DataFrame
    performance: pl.DataFrame
    unassessed: pl.DataFrame
    lines: pl.DataFrame
    bills: pl.DataFrame
    sites: pl.DataFrame | None = None
    extra: dict[str, pl.DataFrame] = field(default_factory=dict)


def settle(case: Case, scope: Scope, *, with_sites: bool = False) -> Results:
    """Final results. Raises `MissingParameterError` when a rule needs a parameter that the case lacks."""
    declared = declare(case.actions, case.dispatches, rules_year=case.rules_year)
    intervals, performance, unassessed, sites, reports, called = [], [], [], [], [], []
    for day in declared.days():
        window = Window.of_day(day)
        estimated = baselines(case, declared, day)
        reports.append(estimated.report)
        totals, of_day, detail = _measure_day(case, declared, window, estimated.loads, with_sites=with_sites)
        called.append(of_day)
        assessed = assess(case, declared, window, totals, scope, final=True)
        intervals.append(assessed.intervals)
        performance.append(assessed.performance.select(PERFORMANCE.names()))
        unassessed.append(assessed.unassessed)
        sites += detail

    priced, extra = [], {"baselines": [stack(reports, BASELINE_REPORT)]}
    for (year,), rows in stack(performance, PERFORMANCE).group_by(year_of(day_of(pl.col("start")))):
        priced.append(price(case, rows, year, scope))
        for name, table in yearly_tables(case, rows, year).items():
            extra.setdefault(name, []).append(table)
    lines, all_calls = stack([year.lines for year in priced], LINES), stack(called, CALLS)
    for year in capacity_years(case, all_calls):
        daily = capacity_year(case, year, scope, performance_charges(lines), all_calls)
        lines = pl.concat([lines, daily.lines()])
        for name, table in daily.tables().items():
            extra.setdefault(name, []).append(table)
    return Results(
        intervals=stack(intervals, INTERVALS),
        performance=stack([year.performance for year in priced], PRICED),
        unassessed=stack(unassessed, UNASSESSED),
        lines=lines,
        bills=bills(case, monthly_totals(lines), scope),
        sites=stack(sites, SITES) if with_sites else None,
        extra={name: rows for name, parts in extra.items() if (rows := pl.concat(parts)).height},
    )


def _measure_day(
    case: Case, declared: Declarations, window: Window, comparisons: pl.DataFrame, *, with_sites: bool
) -> tuple[pl.DataFrame, pl.DataFrame, list[pl.DataFrame]]:
    measured = measure(case, declared, window, final=True, baselines=comparisons)
    return (
        measured.totals,
        condensed(calls(measured.registrations)),
        [measured.site_detail()] if with_sites else [],
    )


def stack(frames: list[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    """The frames' rows in one, with just the schema's columns; there need not be any."""
    return pl.concat([schema.to_frame(), *(frame.select(schema.names()) for frame in frames)])
