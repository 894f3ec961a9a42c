"""From a day and a place in it, such as HE15, to an instant, on days of 23, 24 and 25 hours."""

import polars as pl

from capsettle.formats.cells.local_time import read_days
from capsettle.formats.meters.odd_days import with_autumn_shift, with_spring_shift
from capsettle.formats.source import Source, is_rejected, quoted
from capsettle.rules.calendar import INSTANT

_DAY, _HOUR, _HOURS, _VALUE = pl.col("day"), pl.col("_hour"), pl.col("_hours"), pl.col("value")
_IS_REPEAT = pl.col("is_repeat")


def with_slot_starts(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Add `start` from `day` and `minute`, the clock's minutes since midnight; HE25 is minute 1440.

    `is_repeat` marks a column for autumn's second 01:00, and `series` is one meter's values for one day.
    """
    days = rows.select(_DAY.unique()).with_columns(
        _midnight=_midnight(_DAY, source), _hours=_length_hours(source)
    )
    rows = rows.join(days, on="day", how="left", maintain_order="left")
    rows = rows.with_columns(_hour=pl.col("minute") // 60 + 1, _shift=0)
    is_surplus = (_HOURS != 25) & (_IS_REPEAT | (_HOUR == 25))
    rows = source.reject(
        rows,
        is_surplus & (_VALUE != 0),
        "clock_change",
        "value",
        lambda row: f"has a value for a 25th hour, but {row['day']} has {row['_hours']} hours",
    )
    rows = rows.filter(~is_surplus.fill_null(False) | is_rejected(rows))
    if (days["_hours"] == 23).any():
        rows = with_spring_shift(rows, source)
    if (days["_hours"] == 25).any():
        rows = with_autumn_shift(rows, source)
    return rows.with_columns(
        start=pl.col("_midnight") + pl.duration(minutes=pl.col("minute") + 60 * pl.col("_shift"))
    )


def with_hour_starts(rows: pl.DataFrame, name: str, source: Source, *, at_end: bool) -> pl.DataFrame:
    """The same, from a `day` in text and a column of numbered hours, in which HE2 may come twice."""
    number = pl.col(name).str.strip_chars().cast(pl.Int64, strict=False) - int(at_end)
    is_hour = number.is_between(0, 24).fill_null(False)
    if (zeros := rows.filter(number == -1)).height and at_end:
        message = "has an hour 0, so its hours cannot be ends; if they are starts, give --stamps start"
        raise source.error("needs_option", message, zeros["row"][0])
    rows = source.reject(
        read_days(rows, "day", source),
        ~is_hour,
        "bad_value",
        "hour",
        lambda row: f"{quoted(row[name] or '')} is not an hour of the day",
    )
    rows = rows.with_columns(minute=pl.when(is_hour).then(number * 60), minutes=pl.lit(60, pl.Int64))
    # On any other day, or beside other hours given twice, a second HE2 is a duplicate.
    is_again = ~pl.struct("series", "minute").is_first_distinct()
    is_repeat = is_again & (pl.col("minute") == 60) & (is_again.sum().over("series") == 1)
    is_repeat &= _length_hours(source) == 25
    return with_slot_starts(rows.with_columns(is_repeat=is_repeat.fill_null(False)), source)


def _midnight(day: pl.Expr, source: Source) -> pl.Expr:
    local = day.cast(pl.Datetime("us")).dt.replace_time_zone(
        source.zone, ambiguous="earliest", non_existent="null"
    )
    return local.dt.convert_time_zone("UTC").cast(INSTANT)


def _length_hours(source: Source) -> pl.Expr:
    return (_midnight(_DAY + pl.duration(days=1), source) - _midnight(_DAY, source)).dt.total_hours()
