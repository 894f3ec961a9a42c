"""Which days resemble each other: weekdays, Saturdays, and Sundays with the NERC holidays."""

from calendar import MONDAY, SATURDAY, SUNDAY, THURSDAY
from datetime import date, timedelta
from functools import cache

import polars as pl


@cache
def nerc_holidays(year: int) -> frozenset[date]:
    """One that falls on a Sunday is observed on the Monday; one on a Saturday stays there."""
    fixed = (date(year, 1, 1), date(year, 7, 4), date(year, 12, 25))
    observed = (day + timedelta(days=day.weekday() == SUNDAY) for day in fixed)
    memorial, labor = _first(MONDAY, date(year, 5, 25)), _first(MONDAY, date(year, 9, 1))
    return frozenset((*observed, memorial, labor, _first(THURSDAY, date(year, 11, 22))))


def _first(weekday: int, since: date) -> date:
    return since + timedelta(days=(weekday - since.weekday()) % 7)


def day_type(day: date) -> str:
    if day.weekday() == SUNDAY or day in nerc_holidays(day.year):
        return "sunday_or_holiday"
    return "saturday" if day.weekday() == SATURDAY else "weekday"


def with_day_type(rows: pl.DataFrame) -> pl.DataFrame:
    days = rows["day"].unique()
    types = pl.Series("day_type", [day_type(day) for day in days], pl.String)
    return rows.join(pl.DataFrame([days, types]), on="day")
