"""What a dispatch asks for, where there are no results to show."""

from datetime import datetime, timedelta
from typing import Any

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import HOUR, SUMMER_MONTHS, eastern_day, floor_to
from capsettle.rules.events.called import called_sites
from capsettle.rules.portfolio.nomination import IS_PRD, registered_sites
from capsettle.rules.portfolio.registrations import registrations_in_force

_SHORTEST_ASSESSED = timedelta(minutes=tariff.MINIMUM_DISPATCH_MINUTES)


def unassessed_hours(dispatches: list[dict[str, Any]]) -> list[datetime]:
    """The clock hours in which all these dispatches together are too short to be measured.

    RAA Schedule 6 §K. Dispatches of different sites count together here, so no assessed hour is listed.
    """
    spans = sorted(((each["start"], each["end"]) for each in dispatches), key=lambda span: span[0])
    edges = {floor_to(instant, HOUR) for span in spans for instant in span if instant}
    return [
        hour for hour in sorted(edges) if timedelta(0) < _time_dispatched(spans, hour) < _SHORTEST_ASSESSED
    ]


def _time_dispatched(spans: list[tuple[datetime, datetime | None]], hour: datetime) -> timedelta:
    """`spans` are in order of their start. Overlaps count once."""
    total, counted_to, hour_end = timedelta(0), hour, hour + HOUR
    for start, end in spans:
        start, end = max(start, counted_to), min(end or hour_end, hour_end)
        if start < end:
            total, counted_to = total + (end - start), end
    return total


def sites_to_call(
    resources: pl.DataFrame, registrations: pl.DataFrame, dispatches: list[dict[str, Any]]
) -> pl.DataFrame:
    """The largest first. `promised_kw` is the season's firm level, or its guaranteed drop."""
    # Price Responsive Demand answers to prices, so no one calls it.
    sites = registered_sites(resources, registrations_in_force(registrations)).filter(~IS_PRD)
    is_summer = eastern_day(dispatches[0]["start"]).month in SUMMER_MONTHS
    return (
        pl.concat(called_sites(sites, dispatch) for dispatch in dispatches)
        .unique(["registration", "meter"], keep="first")
        .with_columns(promised_kw=pl.col("summer_kw" if is_summer else "winter_kw"))
        .sort(-pl.col("plc_kw"), "meter")
    )
