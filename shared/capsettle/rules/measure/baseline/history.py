"""A site's history in local clock time: its hourly loads, its dispatches, and the hours a baseline uses."""

from dataclasses import dataclass
from datetime import date, datetime, time

import polars as pl

from capsettle.rules.calendar import HOUR, Window, day_of, eastern, hour_of
from capsettle.rules.events.declarations import Declarations
from capsettle.rules.events.dispatch import reach
from capsettle.rules.exact import positive
from capsettle.rules.measure import loads

METER_DAY = ["meter", "day"]
# One hour is skipped on each side of an event: the site is getting ready, or recovering.
HOURS_BEFORE = (4, 3, 2)
HOURS_AFTER = (2, 3)
IS_EVENT = pl.col("role") == "event"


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
        loads.by_hour(loads.latest(readings))
        .join(dispatched, on=["meter", "hour"], how="anti")
        # The hour that autumn repeats counts as the mean of the two.
        .group_by("meter", clock=clock(pl.col("hour")))
        .agg(positive(pl.col("kw")).sum(), count=pl.len())
        .select("meter", "clock", pl.col("kw") / pl.col("count"))
    )
    pai_days = sites.join(pais.select("area", day=day_of(pl.col("start"))).unique(), on="area")
    called_days = dispatched.select("meter", day=day_of(pl.col("hour")))
    return History(hourly, pl.concat([called_days, pai_days.select(METER_DAY)]).unique())


def plan_of(dispatched: pl.DataFrame, day: date) -> pl.DataFrame:
    """`meter`, `hour`, `offset` and `role` (`event`, `before`, `after`), from each meter's dispatched hours.

    An event that began on an earlier day, or paused only briefly, looks back from where it first began.
    """
    hour = pl.col("hour")
    begins = (hour.diff().over("meter") > max(HOURS_BEFORE) * HOUR).fill_null(True)
    today = (
        dispatched.sort("hour")
        .with_columns(began=pl.when(begins).then(hour))
        .with_columns(pl.col("began").forward_fill().over("meter"))
        .filter(hour >= Window.of_day(day).start)
    )
    edges = today.group_by("meter").agg(pl.col("began").min(), last=hour.max())
    roles = [
        today.select("meter", "hour", role=pl.lit("event")),
        *(
            edges.select("meter", hour=pl.col("began") - n * HOUR, role=pl.lit("before"))
            for n in HOURS_BEFORE
        ),
        *(edges.select("meter", hour=pl.col("last") + n * HOUR, role=pl.lit("after")) for n in HOURS_AFTER),
    ]
    return pl.concat(roles).with_columns(offset=clock(hour) - datetime.combine(day, time()))
