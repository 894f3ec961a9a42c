"""A whole case, settled at once. The services take the same steps on whatever has changed."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from itertools import groupby
from typing import Any

import polars as pl

from capsettle.rules.assessment import INTERVALS, PERFORMANCE, UNASSESSED, Assessed, assess
from capsettle.rules.baseline import BASELINE_REPORT, baselines
from capsettle.rules.bills import bills, monthly_totals
from capsettle.rules.calendar import Window, delivery_year
from capsettle.rules.capacity.testing.measuring import CALLS, calls, condensed
from capsettle.rules.capacity.year import capacity_year, capacity_years, performance_charges
from capsettle.rules.case import Case, Scope
from capsettle.rules.declarations import Declarations, declare
from capsettle.rules.measurement import SITES, measure
from capsettle.rules.pricing import LINES, PRICED, price
from capsettle.rules.yearly import yearly_tables

Mapper = Callable[[Callable[[date], Any], list[date]], Iterable[Any]]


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


@dataclass(frozen=True)
class _Day:
    year: int
    assessed: Assessed
    baselines: pl.DataFrame
    calls: pl.DataFrame
    sites: pl.DataFrame


def settle(case: Case, scope: Scope, *, with_sites: bool = False, each: Mapper = map) -> Results:
    """Final results. Raises `MissingParameterError` when a rule needs a parameter that the case lacks.

    No day's MW depend on another's, so `each` may be a thread pool's `map`.
    """
    declared = declare(case.actions, case.dispatches, rules_year=case.rules_year)
    days = list(each(partial(_assess_day, case, declared, scope, with_sites), declared.days()))
    reports, called = [day.baselines for day in days], [day.calls for day in days]

    priced, extra = [], {"baselines": [stack(reports, BASELINE_REPORT)]}
    performed = (day for day in days if day.assessed.performance.height)
    for year, of_year in groupby(performed, lambda day: day.year):
        rows = stack([day.assessed.performance for day in of_year], PERFORMANCE)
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
        intervals=stack([day.assessed.intervals for day in days], INTERVALS),
        performance=stack([year.performance for year in priced], PRICED),
        unassessed=stack([day.assessed.unassessed for day in days], UNASSESSED),
        lines=lines,
        bills=bills(case, monthly_totals(lines), scope),
        sites=stack([day.sites for day in days], SITES) if with_sites else None,
        extra={name: rows for name, parts in extra.items() if (rows := pl.concat(parts)).height},
    )


def _assess_day(case: Case, declared: Declarations, scope: Scope, with_sites: bool, day: date) -> _Day:
    window, estimated = Window.of_day(day), baselines(case, declared, day)
    measured = measure(case, declared, window, final=True, baselines=estimated.loads)
    assessed = assess(case, declared, window, measured.totals, scope, final=True)
    return _Day(
        delivery_year(day),
        replace(assessed, performance=assessed.performance.select(PERFORMANCE.names())),
        estimated.report,
        condensed(calls(measured.coded_registrations)),
        measured.site_detail() if with_sites else SITES.to_frame(),
    )


def stack(frames: list[pl.DataFrame], schema: pl.Schema) -> pl.DataFrame:
    """The frames' rows in one, with just the schema's columns; there need not be any."""
    return pl.concat([schema.to_frame(), *(frame.select(schema.names()) for frame in frames)])
