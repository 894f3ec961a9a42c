"""Which of a day's numbered hours is which, on the two days of the year that do not have 24."""

import polars as pl

from capsettle.formats.source import Source, is_rejected

_HOUR, _HOURS, _VALUE, _IS_REPEAT = pl.col("_hour"), pl.col("_hours"), pl.col("value"), pl.col("is_repeat")
_LAST, _EXTRA, _REPEATED, _SKIPPED = 24, 25, 2, 3


def _has(hour: int, test: pl.Expr) -> pl.Expr:
    return (_HOUR.eq(hour) & test).any().over("series")


def with_spring_shift(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """One of 24 places is unused: HE3, unless that has load and the last or HE2 has none."""
    unused = (
        pl.when(~_has(_SKIPPED, _VALUE != 0))
        .then(_SKIPPED)
        .when(~_has(_LAST, _VALUE.is_not_null()))
        .then(_LAST)
        .when(~_has(_REPEATED, _VALUE.is_not_null()))
        .then(_REPEATED)
        .when(~_has(_LAST, _VALUE != 0))
        .then(_LAST)
        .otherwise(_SKIPPED)
    )
    rows = rows.with_columns(_unused=pl.when(_HOURS == 23).then(unused))
    source.note_rows(
        rows.filter(pl.col("_unused") != _SKIPPED).unique("series", keep="first", maintain_order=True),
        "clock_change",
        None,
        lambda row: f"{row['day']} has 23 hours; its values are taken in order, without HE{row['_unused']}",
    )
    is_unused = _HOUR.eq_missing(pl.col("_unused"))
    message = "is left out: the clock skips that hour"
    rows = source.leave_out(rows, is_unused & (_VALUE != 0), "clock_change", "value", message)
    rows = rows.filter(~is_unused | is_rejected(rows))
    return rows.with_columns(_shift=pl.when(pl.col("_unused") < _HOUR).then(-1).otherwise("_shift"))


def with_autumn_shift(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    is_long, is_extra, he25 = _HOURS == 25, _HOUR == _EXTRA, source.options.he25
    rows = rows.with_columns(
        _marked=_IS_REPEAT.any().over("series"), _extra=_has(_EXTRA, _VALUE.is_not_null())
    )
    unclear = rows.filter(is_long, "_extra")
    if he25 is None and unclear.height:
        message = (
            f"has 25 hours for {unclear['day'][0]}, and does not say whether HE25 is the repeated hour "
            "or the day's last; give --he25 repeated or --he25 last"
        )
        raise source.error("needs_option", message, unclear["row"][0])
    # Twenty-four values follow the clock whatever HE25 means, and nothing says which 01:00 is among them.
    rows = source.leave_out(
        rows.filter(~(is_long & is_extra & ~pl.col("_extra")).fill_null(False)),
        is_long & (_HOUR == _REPEATED) & ~pl.col("_marked") & ~pl.col("_extra"),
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
        .then(_SKIPPED - _EXTRA)
        .otherwise((_IS_REPEAT | (_HOUR > _REPEATED)).cast(pl.Int32))
    )
    return rows.with_columns(_shift=shift)
