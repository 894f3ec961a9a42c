"""Dispatches and tests, the outages and substitutions that modify them, and the data that they call for."""

from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.rules import tariff
from capsettle.rules.calendar import HOUR, Window, day_of, eastern, in_force
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import declare
from capsettle.rules.events.dispatch import reach
from capsettle.rules.kinds import TEST
from capsettle.rules.measure.baseline.day_types import with_day_type
from capsettle.rules.measure.loads import incomplete_meters
from capsettle.rules.measure.substitution import refusals
from capsettle.rules.parameters import MissingParameterError
from capsettle.rules.portfolio.nomination import IS_PRD, registered_sites
from capsettle.validation.references import rows_with_unknown
from capsettle.validation.reporting import findings_about, plain_time

_EARLIEST, _LATEST_START = pl.time(11), pl.time(16)
_APRIL = 4
IS_SYSTEM_OUTAGE = pl.col("reason") == "dispatch_system"
_METERS_NAMED = 3


def unusual_test_findings(case: Case) -> Iterator[Finding]:
    """A test is two hours between 11:00 and 18:00 on a working day, June to March (Attachment DD §11A(b)).

    Any other is reported but still counts: PJM sets the time, a retest may be in May, and an event may stand
    for a test.
    """
    tests = case.dispatches.filter(kind=TEST)
    if tests.is_empty():
        return
    is_usual = (
        (pl.col("end") - pl.col("start") == 2 * HOUR).fill_null(True)
        & eastern(pl.col("start")).dt.time().is_between(_EARLIEST, _LATEST_START)
        & (pl.col("day_type") == "weekday")
        & (pl.col("day").dt.month() != _APRIL)
    )
    yield from findings_about(
        with_day_type(tests.with_columns(day=day_of(pl.col("start")))).filter(~is_usual),
        "unusual_test",
        "start",
        lambda row: (
            f"the test from {plain_time(row['start'])} is not two hours between 11:00 and 18:00 "
            "of a working day in a test season; it counts as given"
        ),
    )


def maintenance_errors(case: Case) -> Iterator[Finding]:
    """Maintenance outages stay within what PJM grants a Demand Resource."""
    if case.maintenance_outages.is_empty():
        return
    prd = case.registrations.join(case.resources.filter(type="prd"), on="resource", how="semi")
    yield from findings_about(
        case.maintenance_outages.join(prd, on="registration", how="semi"),
        "wrong_resource_type",
        "registration",
        lambda row: f"{row['registration']} is Price Responsive Demand, which has no maintenance outages",
    )
    nth = pl.int_range(pl.len()).over("registration", pl.col("first_day").dt.truncate("1q"))
    most = tariff.MOST_SYSTEM_OUTAGES_PER_QUARTER
    yield from findings_about(
        case.maintenance_outages.filter(IS_SYSTEM_OUTAGE).sort("first_day").filter(nth >= most),
        "bad_outage",
        "reason",
        f"maintenance of the dispatch system is allowed only {most} times a quarter",
    )


def maintenance_findings(case: Case) -> Iterator[Finding]:
    yield from findings_about(
        rows_with_unknown(case.maintenance_outages, "registration", case.registrations["registration"]),
        "unknown_registration",
        "registration",
        lambda row: f"{row['registration']} is not among the registrations, so this outage excuses nothing",
    )


def substitution_findings(case: Case) -> Iterator[Finding]:
    for day in case.substitutions["day"].unique().sort():
        # A missing parameter stops the settlement that needs it, with a message of its own.
        with suppress(MissingParameterError):
            for name, reason in refusals(case, day).items():
                first = case.substitutions.filter(day=day, substitution=name).head(1)
                yield from findings_about(
                    first, "substitution_refused", "substitution", f"{name} is not applied: {reason}"
                )


def partial_day_findings(case: Case) -> Iterator[Finding]:
    """PJM asks for a dispatched site's whole day (Manual 18 §8.6). Outside PRD, a gap is only a warning."""
    if case.readings.is_empty():
        return
    declared = declare(case.actions.clear(), case.dispatches.drop_nulls("end"))
    sites = registered_sites(case.resources, case.registrations).filter(~IS_PRD)
    for day in declared.days():
        window = Window.of_day(day)
        dispatches = declared.dispatches.filter(pl.col("start") < window.end, pl.col("end") > window.start)
        called = reach(
            sites.filter(in_force(day)).select("meter", "registration", "area", "lead_minutes"), dispatches
        )
        if incomplete := sorted(incomplete_meters(case.readings, called["meter"], window)):
            names = ", ".join(incomplete[:_METERS_NAMED])
            if len(incomplete) > _METERS_NAMED:
                names += f" and {len(incomplete) - _METERS_NAMED:,} more"
            message = f"PJM asks for all of {day} from dispatched sites, and part is missing for {names}"
            yield Finding(code="partial_day", message=message)
