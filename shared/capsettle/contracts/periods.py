"""The period that a row covers. It decides which results a change touches, and which seller a row is for."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import date

import polars as pl

from capsettle.rules.calendar import day_of, year_of
from capsettle.rules.kinds import SUMMER
from capsettle.rules.portfolio.winter_peak import YEARS_BEFORE
from capsettle.rules.tariff import WINTER_TEST_FIRST_MONTH


class Period(ABC):
    @abstractmethod
    def bounds(self) -> tuple[pl.Expr, pl.Expr]:
        """A row's first and last Eastern day. A null leaves that end open."""

    def first_day(self) -> pl.Expr:
        return self.bounds()[0].fill_null(date.min)

    def last_day(self) -> pl.Expr:
        return self.bounds()[1].fill_null(date.max)

    def can_affect(self, rows: pl.DataFrame, first: date, last: date) -> bool:
        """Whether a change to these rows can move a result of any day from `first` through `last`."""
        return not rows.filter(self.first_day() <= last, self.last_day() >= first).is_empty()


@dataclass(frozen=True)
class Always(Period):
    def bounds(self) -> tuple[pl.Expr, pl.Expr]:
        return pl.lit(None, pl.Date), pl.lit(None, pl.Date)


@dataclass(frozen=True)
class DeliveryYear(Period):
    column: str  # text such as 2028/2029

    def bounds(self) -> tuple[pl.Expr, pl.Expr]:
        year = pl.col(self.column).str.head(4).cast(pl.Int32)
        return _delivery_years(year, year)


@dataclass(frozen=True)
class LaterDeliveryYears(Period):
    """The Delivery Years whose Winter Peak Load can be drawn from the winter of this day or time."""

    column: str
    is_time: bool = False

    def bounds(self) -> tuple[pl.Expr, pl.Expr]:
        winter = year_of(day_of(pl.col(self.column)) if self.is_time else pl.col(self.column))
        return _delivery_years(winter + min(YEARS_BEFORE), winter + max(YEARS_BEFORE))


@dataclass(frozen=True)
class Month(Period):
    column: str  # text such as 2028-07

    def bounds(self) -> tuple[pl.Expr, pl.Expr]:
        first = (pl.col(self.column) + "-01").str.to_date("%Y-%m-%d", strict=False)
        return first, first.dt.month_end()


@dataclass(frozen=True)
class Days(Period):
    """From `first_day` through `last_day`."""

    def bounds(self) -> tuple[pl.Expr, pl.Expr]:
        return pl.col("first_day"), pl.col("last_day")


@dataclass(frozen=True)
class DaysCarriedForward(Days):
    """The same, for terms that can outlast the row.

    A replacement or a transfer takes its ICAP ratio and price from what is committed on its own first day,
    and keeps them to its last. So a change can affect any later day.
    """

    def can_affect(self, rows: pl.DataFrame, first: date, last: date) -> bool:
        return not rows.filter(self.first_day() <= last).is_empty()


@dataclass(frozen=True)
class RatedDays(Period):
    """The days charged for a rating test: its whole Delivery Year, or for a winter test from December."""

    def bounds(self) -> tuple[pl.Expr, pl.Expr]:
        year = year_of(pl.col("day"))
        first, last = _delivery_years(year, year)
        from_winter = pl.min_horizontal(pl.date(year, WINTER_TEST_FIRST_MONTH, 1), "day")
        return pl.when(pl.col("season") == SUMMER).then(first).otherwise(from_winter), last


@dataclass(frozen=True)
class OneDay(Period):
    column: str

    def bounds(self) -> tuple[pl.Expr, pl.Expr]:
        return pl.col(self.column), pl.col(self.column)


@dataclass(frozen=True)
class TimeSpan(Period):
    """From `start` up to, but not including, `end`."""

    def bounds(self) -> tuple[pl.Expr, pl.Expr]:
        return day_of(pl.col("start")), day_of(pl.col("end") - pl.duration(microseconds=1))


@dataclass(frozen=True)
class Interval(Period):
    """The interval that begins at `start`. It is no longer than an hour, so it lies within one day."""

    def bounds(self) -> tuple[pl.Expr, pl.Expr]:
        return day_of(pl.col("start")), day_of(pl.col("start"))


def _delivery_years(first: pl.Expr, last: pl.Expr) -> tuple[pl.Expr, pl.Expr]:
    return pl.date(first, 6, 1), pl.date(last + 1, 5, 31)
