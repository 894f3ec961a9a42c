"""A whole case, settled at once. The services take the same steps on whatever has changed."""

from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from itertools import groupby

import polars as pl

from capsettle.rules.assess.assessment import INTERVALS, PERFORMANCE, UNASSESSED, Assessed, assess
from capsettle.rules.assess.retroactive_replacements import retroactive_requests
from capsettle.rules.billing.bills import bills, monthly_totals
from capsettle.rules.billing.results import Results
from capsettle.rules.calendar import Window, delivery_year
from capsettle.rules.capacity.year import capacity_year, capacity_years, performance_charges
from capsettle.rules.case import Case, Scope
from capsettle.rules.events.declarations import Declarations, declare
from capsettle.rules.frames import stack
from capsettle.rules.measure.baseline import BASELINE_REPORT, baselines
from capsettle.rules.measure.dr_tests import CALLS, calls, compact_calls
from capsettle.rules.measure.measurement import SITES, measure
from capsettle.rules.measure.sites import Mapper
from capsettle.rules.price.frr import frr_obligations
from capsettle.rules.price.pricing import LINES, PRICED, price


def yearly_tables(case: Case, performance: pl.DataFrame, year: int) -> dict[str, pl.DataFrame]:
    """The result tables that need all of a year's `PERFORMANCE` rows, by name. Empty ones are left out."""
    tables = {
        "frr_obligations": frr_obligations(case, performance, year),
        "replacement_requests": retroactive_requests(case, performance, year),
    }
    return {name: rows for name, rows in tables.items() if rows.height}


@dataclass(frozen=True)
class AssessedDay:
    year: int
    assessed: Assessed
    baselines: pl.DataFrame
    calls: pl.DataFrame
    sites: pl.DataFrame


def settle(case: Case, scope: Scope, *, with_sites: bool = False) -> Results:
    """Final results. Raises `MissingParameterError` when a rule needs a parameter that the case lacks."""
    days = assess_days(case, scope, with_sites=with_sites)
    return settle_days(case, scope, days, with_sites=with_sites)


def assess_days(case: Case, scope: Scope, *, with_sites: bool, each: Mapper = map) -> list[AssessedDay]:
    """The first half of `settle`: each event day's MW. Days are independent, so `each` may use threads."""
    declared = declare(case.actions, case.dispatches, rules_year=case.rules_year)
    return list(each(partial(_assess_day, case, declared, scope, with_sites, each), declared.days()))


def settle_days(case: Case, scope: Scope, days: list[AssessedDay], *, with_sites: bool) -> Results:
    """The second half of `settle`: from the days' MW to charges, credits and bills."""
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


def _assess_day(
    case: Case, declared: Declarations, scope: Scope, with_sites: bool, each: Mapper, day: date
) -> AssessedDay:
    window, estimated = Window.of_day(day), baselines(case, declared, day)
    measured = measure(case, declared, window, final=True, baselines=estimated.loads, each=each)
    assessed = assess(case, declared, window, measured.totals, scope, final=True)
    return AssessedDay(
        delivery_year(day),
        replace(assessed, performance=assessed.performance.select(PERFORMANCE.names())),
        estimated.report,
        compact_calls(calls(measured.coded_registrations)),
        measured.site_detail() if with_sites else SITES.to_frame(),
    )
