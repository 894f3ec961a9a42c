"""Intervals, days, seasons and Delivery Years. Instants are UTC; the calendar is Eastern."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import polars as pl

EASTERN_ZONE = "America/New_York"
EASTERN = ZoneInfo(EASTERN_ZONE)
INSTANT = pl.Datetime("us", "UTC")
INTERVAL = timedelta(minutes=5)
HOUR = timedelta(hours=1)
DAY = timedelta(days=1)
INTERVALS_PER_HOUR = 12
SUMMER_MONTHS = (5, 6, 7, 8, 9, 10)
SUMMER_DAYS = 184


def eastern(instant: pl.Expr) -> pl.Expr:
    return instant.dt.convert_time_zone(EASTERN_ZONE)


def day_of(instant: pl.Expr) -> pl.Expr:
    return eastern(instant).dt.date()


def hour_of(instant: pl.Expr) -> pl.Expr:
    # Eastern offsets are whole hours, so this is the clock hour. Autumn's repeated hour stays two hours.
    return instant.dt.truncate("1h")


def month_of(day: pl.Expr) -> pl.Expr:
    return day.dt.month_start()


def month_name(day: pl.Expr) -> pl.Expr:
    return day.dt.strftime("%Y-%m")


def is_summer(day: pl.Expr) -> pl.Expr:
    return day.dt.month().is_in(SUMMER_MONTHS)


def year_of(day: pl.Expr) -> pl.Expr:
    """The Delivery Year, by the calendar year in which it begins."""
    return day.dt.year() - (day.dt.month() < 6).cast(pl.Int32)


def days_in_year(year: pl.Expr) -> pl.Expr:
    return (pl.date(year + 1, 6, 1) - pl.date(year, 6, 1)).dt.total_days()


def intervals_touched(spans: pl.DataFrame) -> pl.DataFrame:
    """A row for each interval that a span `[start, end)` touches at all; `start` becomes the interval's."""
    touched = pl.datetime_ranges(pl.col("start").dt.truncate("5m"), "end", INTERVAL, closed="left")
    return spans.filter(pl.col("end") > pl.col("start")).with_columns(start=touched).explode("start")


def eastern_day(instant: datetime) -> date:
    return instant.astimezone(EASTERN).date()


def midnight(day: date) -> datetime:
    """The instant at which an Eastern day begins."""
    return datetime.combine(day, time(), EASTERN).astimezone(UTC)


def floor_to(instant: datetime, step: timedelta) -> datetime:
    utc = instant.astimezone(UTC)
    return utc - (utc - datetime(2000, 1, 1, tzinfo=UTC)) % step


def delivery_year(day: date) -> int:
    return day.year - (day.month < 6)


def year_name(year: int) -> str:
    return f"{year}/{year + 1}"


def year_span(year: int) -> tuple[date, date]:
    """A Delivery Year's first and last day."""
    return date(year, 6, 1), date(year + 1, 5, 31)


@dataclass(frozen=True)
class Window:
    """Whole clock hours of one day. An interval's load never depends on readings outside its clock hour."""

    start: datetime
    end: datetime

    @classmethod
    def of_day(cls, day: date) -> Self:
        return cls(midnight(day), midnight(day + DAY))

    @classmethod
    def of_hour(cls, instant: datetime) -> Self:
        return cls(floor_to(instant, HOUR), floor_to(instant, HOUR) + HOUR)

    @property
    def day(self) -> date:
        return eastern_day(self.start)

    def hours(self) -> list[datetime]:
        return [self.start + n * HOUR for n in range((self.end - self.start) // HOUR)]

    @property
    def holds_start(self) -> pl.Expr:
        return pl.col("start").is_between(self.start, self.end, closed="left")


def in_force(day: date | pl.Expr) -> pl.Expr:
    """Whether `first_day` to `last_day` includes the day; a blank bound is open."""
    return (pl.col("first_day") <= day).fill_null(True) & (pl.col("last_day") >= day).fill_null(True)


def within(rows: pl.DataFrame, year: int) -> pl.DataFrame:
    """The rows in force at some time in the year, with `first_day` and `last_day` cut to it."""
    first, last = year_span(year)
    return rows.with_columns(
        first_day=pl.max_horizontal("first_day", first), last_day=pl.min_horizontal("last_day", last)
    ).filter(pl.col("first_day") <= pl.col("last_day"))


def each_day(rows: pl.DataFrame, year: int) -> pl.DataFrame:
    days = within(rows, year).with_columns(day=pl.date_ranges("first_day", "last_day"))
    return days.drop("first_day", "last_day").explode("day")
