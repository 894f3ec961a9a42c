"""From a day and a place in it, such as HE15, to an instant, on days of 23, 24 and 25 hours."""

import polars as pl

from capsettle.formats.cells.local_time import read_days
from capsettle.formats.source import Source, is_rejected
from capsettle.rules.calendar import INSTANT
from capsettle.validation.reporting import quoted

_HOUR, _DAY_HOURS, _VALUE, _IS_REPEAT = (
    pl.col("_hour"),
    pl.col("_hours"),
    pl.col("value"),
    pl.col("is_repeat"),
)
_HE24, _HE25, _REPEATED_HE, _SKIPPED_HE = 24, 25, 2, 3
_DAY = pl.col("day")


def with_slot_starts(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Add `start` from `day` and `minute`, the clock's minutes since midnight; HE25 is minute 1440.

    `is_repeat` marks a column for autumn's second 01:00, and `series` is one meter's values for one day.
    """
    days = rows.select(_DAY.unique()).with_columns(
        _midnight=_midnight(_DAY, source), _hours=_length_hours(source)
    )
    rows = rows.join(days, on="day", how="left", maintain_order="left")
    rows = rows.with_columns(_hour=pl.col("minute") // 60 + 1, _shift=0)
    is_surplus = (_DAY_HOURS != 25) & (_IS_REPEAT | (_HOUR == 25))
    rows = source.reject(
        rows,
        is_surplus & (_VALUE != 0),
        "clock_change",
        "value",
        lambda row: f"has a value for a 25th hour, but {row['day']} has {row['_hours']} hours",
    )
    rows = rows.filter(~is_surplus.fill_null(False) | is_rejected(rows))
    if (days["_hours"] == 23).any():
        rows = _with_spring_shift(rows, source)
    if (days["_hours"] == 25).any():
        rows = _with_autumn_shift(rows, source)
    return rows.with_columns(
        start=pl.col("_midnight") + pl.duration(minutes=pl.col("minute") + 60 * pl.col("_shift"))
    )


def with_hour_starts(rows: pl.DataFrame, name: str, source: Source, *, at_end: bool) -> pl.DataFrame:
    """Add `start` from `day`, as text, and a column of numbered hours, in which HE2 may come twice."""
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


def _with_spring_shift(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """On a 23-hour day, drop the unused one of the 24 hours and move the later ones back by `_shift`.

    The clock skips HE3. But if HE3 has load, and HE24 or HE2 has none, the file has left that one unused
    instead.
    """
    unused = (
        pl.when(~_series_has(_SKIPPED_HE, _VALUE != 0))
        .then(_SKIPPED_HE)
        .when(~_series_has(_HE24, _VALUE.is_not_null()))
        .then(_HE24)
        .when(~_series_has(_REPEATED_HE, _VALUE.is_not_null()))
        .then(_REPEATED_HE)
        .when(~_series_has(_HE24, _VALUE != 0))
        .then(_HE24)
        .otherwise(_SKIPPED_HE)
    )
    rows = rows.with_columns(_unused=pl.when(_DAY_HOURS == 23).then(unused))
    source.note_rows(
        rows.filter(pl.col("_unused") != _SKIPPED_HE).unique("series", keep="first", maintain_order=True),
        "clock_change",
        None,
        lambda row: f"{row['day']} has 23 hours; its values are taken in order, without HE{row['_unused']}",
    )
    is_unused = _HOUR.eq_missing(pl.col("_unused"))
    message = "is left out: the clock skips that hour"
    rows = source.leave_out(rows, is_unused & (_VALUE != 0), "clock_change", "value", message)
    rows = rows.filter(~is_unused | is_rejected(rows))
    return rows.with_columns(_shift=pl.when(pl.col("_unused") < _HOUR).then(-1).otherwise("_shift"))


def _with_autumn_shift(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """On a 25-hour day, set `_shift`: the hours to add to each value's clock time to get its elapsed time."""
    is_long, is_extra, he25 = _DAY_HOURS == 25, _HOUR == _HE25, source.options.he25
    rows = rows.with_columns(
        _marked=_IS_REPEAT.any().over("series"), _extra=_series_has(_HE25, _VALUE.is_not_null())
    )
    unclear = rows.filter(is_long, "_extra")
    if he25 is None and unclear.height:
        message = (
            f"has 25 hours for {unclear['day'][0]}, and does not say whether HE25 is the repeated hour "
            "or the day's last; give --he25 repeated or --he25 last"
        )
        raise source.error("needs_option", message, unclear["row"][0])
    # With only 24 values, the hours follow the clock, but nothing says which of the two HE2s is given.
    rows = source.leave_out(
        rows.filter(~(is_long & is_extra & ~pl.col("_extra")).fill_null(False)),
        is_long & (_HOUR == _REPEATED_HE) & ~pl.col("_marked") & ~pl.col("_extra"),
        "clock_change",
        "value",
        lambda row: (
            f"is left out as a gap: {row['day']} has that hour twice, and this could be either or both"
        ),
    )
    shift = (
        pl.when(~is_long)
        .then("_shift")
        .when(pl.col("_extra") & (he25 == "last"))
        .then(0)
        .when(is_extra)
        .then(_SKIPPED_HE - _HE25)
        .otherwise((_IS_REPEAT | (_HOUR > _REPEATED_HE)).cast(pl.Int32))
    )
    return rows.with_columns(_shift=shift)


def _series_has(hour: int, condition: pl.Expr) -> pl.Expr:
    return (_HOUR.eq(hour) & condition).any().over("series")
