"""What differs between two declarations of a day, so that a long event is not measured anew as it grows."""

from dataclasses import dataclass
from datetime import datetime

import polars as pl

from capsettle.contracts.messages.emergency import DayDeclared, declarations_of
from capsettle.rules.calendar import HOUR, hour_of
from capsettle.rules.events.declarations import Declarations


@dataclass(frozen=True)
class Changes:
    hours: set[datetime]  # a dispatch's length in a clock hour bears on all of that hour
    intervals: set[datetime]


def changes(day: DayDeclared, earlier: DayDeclared | None) -> Changes:
    if earlier is None or earlier.final != day.final:
        return Changes({*day.hours(), *(earlier.hours() if earlier else ())}, set())
    old, new = declarations_of([earlier]), declarations_of([day])
    return Changes(
        hours=set(_differing(_by_hour(old), _by_hour(new))["hour"]),
        intervals={
            *_differing(old.pais, new.pais)["start"],
            *_differing(old.dispatched_intervals(), new.dispatched_intervals())["start"],
        },
    )


def _by_hour(declared: Declarations) -> pl.DataFrame:
    hours = pl.datetime_ranges(hour_of(pl.col("start")), "end", HOUR, closed="left")
    return (
        declared.dispatches.drop("until")
        .with_columns(hour=hours)
        .explode("hour")
        .with_columns(
            start=pl.max_horizontal("start", "hour"), end=pl.min_horizontal("end", pl.col("hour") + HOUR)
        )
    )


def _differing(one: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([one.unique(), other.unique()]).unique(keep="none")
