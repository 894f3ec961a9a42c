"""A site's past, by the clock on the wall: its hourly loads, and the hours in which it was called."""

from dataclasses import dataclass
from datetime import datetime

import polars as pl

from capsettle.rules import loads
from capsettle.rules.calendar import HOUR, day_of, eastern, hour_of
from capsettle.rules.declarations import Declarations
from capsettle.rules.dispatch import reach
from capsettle.rules.exact import positive

METER_DAY = ["meter", "day"]


@dataclass(frozen=True)
class History:
    """`hourly` has `meter`, `clock` and `kw`, outside events; `event_days` has `meter` and `day`."""

    hourly: pl.DataFrame
    event_days: pl.DataFrame

    def profiles(self, plan: pl.DataFrame, days: pl.DataFrame) -> pl.DataFrame:
        """Each `meter` and `day` with the `kw` of the plan's hours; null where there is no data.

        A plan has `meter`, `role` and `offset`: the time on the clock since the day began.
        """
        return (
            days.select(METER_DAY)
            .join(plan, on="meter")
            .with_columns(clock=pl.col("day").cast(pl.Datetime("us")) + pl.col("offset"))
            .join(self.hourly, on=["meter", "clock"], how="left")
        )


def clock(instant: pl.Expr) -> pl.Expr:
    """Habits follow the clock, so 14:00 is compared with 14:00 across a clock change."""
    return eastern(instant).dt.replace_time_zone(None)


def dispatched_hours(
    sites: pl.DataFrame, declared: Declarations, since: datetime, until: datetime
) -> pl.DataFrame:
    """`meter` and `hour` for each clock hour that a dispatch or a test touched."""
    spans = reach(sites.select("meter", "registration", "area", "lead_minutes"), declared.dispatches)
    hours = pl.datetime_ranges(hour_of(pl.col("start")), "end", HOUR, closed="left")
    return (
        spans.filter(pl.col("start") < until, pl.col("end") > since)
        .select("meter", hour=hours)
        .explode("hour")
        .filter(pl.col("hour").is_between(since, until, closed="left"))
        .unique()
    )


def history_of(
    readings: pl.DataFrame, sites: pl.DataFrame, dispatched: pl.DataFrame, pais: pl.DataFrame
) -> History:
    hourly = (
        loads.by_hour(loads.by_interval(loads.latest(readings)))
        .join(dispatched, on=["meter", "hour"], how="anti")
        # The hour that autumn repeats counts as the mean of the two.
        .group_by("meter", clock=clock(pl.col("hour")))
        .agg(positive(pl.col("kw")).sum(), count=pl.len())
        .select("meter", "clock", pl.col("kw") / pl.col("count"))
    )
    pai_days = sites.join(pais.select("area", day=day_of(pl.col("start"))).unique(), on="area")
    called_days = dispatched.select("meter", day=day_of(pl.col("hour")))
    return History(hourly, pl.concat([called_days, pai_days.select(METER_DAY)]).unique())
