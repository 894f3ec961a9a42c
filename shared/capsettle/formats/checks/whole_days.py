"""PJM asks for a dispatched site's whole day (Manual 18 §8.6). Except for PRD, a gap is only a warning."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules.calendar import Window, in_force
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import declare
from capsettle.rules.events.dispatch import reach
from capsettle.rules.measure.loads import incomplete_meters
from capsettle.rules.portfolio.nomination import IS_PRD, registered_sites

_NAMED = 3


def findings(case: Case) -> Iterator[Finding]:
    if case.readings.is_empty():
        return
    declared = declare(case.actions.clear(), case.dispatches.drop_nulls("end"))
    sites = registered_sites(case.resources, case.registrations).filter(~IS_PRD)
    for day in declared.days():
        window = Window.of_day(day)
        calls = declared.dispatches.filter(pl.col("start") < window.end, pl.col("end") > window.start)
        called = reach(
            sites.filter(in_force(day)).select("meter", "registration", "area", "lead_minutes"), calls
        )
        if gappy := sorted(incomplete_meters(case.readings, called["meter"], window)):
            names = ", ".join(gappy[:_NAMED]) + (
                f" and {len(gappy) - _NAMED:,} more" if gappy[_NAMED:] else ""
            )
            message = f"PJM asks for all of {day} from dispatched sites, and part is missing for {names}"
            yield Finding(code="partial_day", message=message)
