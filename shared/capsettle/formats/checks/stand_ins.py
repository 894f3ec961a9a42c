"""Maintenance outages and substitutions are within what PJM grants a Demand Resource."""

from calendar import FRIDAY
from collections.abc import Iterator
from contextlib import suppress

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.formats.checks.references import unknown
from capsettle.formats.source import Source, findings_about
from capsettle.rules import tariff
from capsettle.rules.case import Case
from capsettle.rules.measure.substitution import refusals
from capsettle.rules.parameters import MissingParameterError

_IS_OF_SYSTEM = pl.col("reason") == "dispatch_system"


def rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    if table.name != "maintenance_outages":
        return rows
    for name in ("first_day", "last_day"):
        out_of_season = ~pl.col(name).dt.month().is_in(tariff.MAINTENANCE_MONTHS)
        rows = source.reject(rows, out_of_season, "bad_outage", name, "is not from October to April")
    days, most = (pl.col("last_day") - pl.col("first_day")).dt.total_days() + 1, tariff.MOST_MAINTENANCE_DAYS
    message = f"makes the outage longer than {most} days; give an extension a row of its own"
    rows = source.reject(rows, days > most, "bad_outage", "last_day", message)
    is_weekday = pl.col("first_day").dt.weekday() <= FRIDAY + 1
    message = "maintenance of the dispatch system is for one Saturday or Sunday"
    return source.reject(rows, _IS_OF_SYSTEM & (is_weekday | (days > 1)), "bad_outage", "reason", message)


def errors(case: Case) -> Iterator[Finding]:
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
        case.maintenance_outages.filter(_IS_OF_SYSTEM).sort("first_day").filter(nth >= most),
        "bad_outage",
        "reason",
        f"maintenance of the dispatch system is allowed only {most} times a quarter",
    )


def findings(case: Case) -> Iterator[Finding]:
    yield from findings_about(
        unknown(case.maintenance_outages, "registration", case.registrations["registration"]),
        "unknown_registration",
        "registration",
        lambda row: f"{row['registration']} is not among the registrations, so this outage excuses nothing",
    )
    for day in case.substitutions["day"].unique().sort():
        # A missing parameter stops the settlement that needs it, with a message of its own.
        with suppress(MissingParameterError):
            for name, reason in refusals(case, day).items():
                first = case.substitutions.filter(day=day, substitution=name).head(1)
                yield from findings_about(
                    first, "substitution_refused", "substitution", f"{name} is not applied: {reason}"
                )
