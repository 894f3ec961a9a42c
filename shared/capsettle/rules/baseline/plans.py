"""Which hours of a day a baseline covers, and which hours around them it is drawn from."""

from datetime import date, datetime, time

import polars as pl

from capsettle.rules.baseline.history import clock
from capsettle.rules.calendar import HOUR, Window

# One hour is skipped on each side of an event: the site is getting ready, or recovering.
HOURS_BEFORE = (4, 3, 2)
HOURS_AFTER = (2, 3)
IS_EVENT = pl.col("role") == "event"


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
