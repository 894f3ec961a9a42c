"""Parsing ISO and American dates and times, into a wall-clock time and any offset that is given."""

import polars as pl

from capsettle.formats import limits

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "est": -5, "edt": -4, "cst": -6, "cdt": -5}
_YEAR = r"(?<year>[0-9]{4}|[0-9]{2})"
_DATES = (
    r"(?<year>[0-9]{4})[-/.](?<month>[0-9]{1,2})[-/.](?<day>[0-9]{1,2})",
    r"(?<year>[0-9]{4})(?<month>[0-9]{2})(?<day>[0-9]{2})",
    r"(?<month>[0-9]{1,2})[-/](?<day>[0-9]{1,2})[-/]" + _YEAR,
    r"(?<day>[0-9]{1,2})\.(?<month>[0-9]{1,2})\.(?<year>[0-9]{4})",
    r"(?<day>[0-9]{1,2})[- ](?<month>[a-z]{3})[a-z]*\.?[- ]" + _YEAR,
    r"(?<month>[a-z]{3})[a-z]*\.? (?<day>[0-9]{1,2}),? (?<year>[0-9]{4})",
)
_CLOCK = (
    r"(?:(?:t|,? )(?<hour>[0-9]{1,2})(?::?(?<minute>[0-9]{2})(?::?(?<second>[0-9]{2}(?:[.,][0-9]+)?))?)?"
    r" ?(?:(?<half>[ap])\.?m\.?)?)?"
    r" ?(?<zone>z|utc|gmt|[ec][sd]t|ept|et)?(?:(?<hours>[+-][0-9]{2})(?::?(?<minutes>[0-5][0-9]))?)?"
)
_WALL = pl.Datetime("us")


def parse_times(texts: pl.Series) -> pl.Series:
    """A struct of `wall` (null if unreadable), `offset` (a duration; null if none) and `has_clock`."""
    tidy = texts.str.to_lowercase().str.replace_all(r"\s+", " ").str.strip_chars()
    tidy = tidy.str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "")
    pending = tidy.to_frame("text").with_row_index()
    parts: list[pl.DataFrame] = []
    for date in _DATES:
        found = pending.with_columns(pl.col("text").str.extract_groups(f"^{date}{_CLOCK}$").struct.unnest())
        matched = found.filter(pl.col("year").is_not_null())
        if not parts or matched.height:
            parts.append(_assemble_times(matched, month_first=date is _DATES[2]))
        pending = found.filter(pl.col("year").is_null()).select("index", "text")
        if pending.is_empty():
            break
    times = pl.concat([*parts, pending.select("index")], how="diagonal").sort("index")
    return times.drop("index").to_struct(texts.name)


def parse_iso(texts: pl.Series) -> pl.Series | None:
    """The instants, if every text is in the clean form."""
    if not texts.str.contains(r"^20[0-9]{2}-[0-9-]{5}T[0-9:]{6}[0-5][0-9](Z|[+-]0[0-9]:00)$").all():
        return None
    instants = texts.str.to_datetime("%Y-%m-%dT%H:%M:%S%#z", time_unit="us", time_zone="UTC", strict=False)
    return instants if instants.null_count() == texts.null_count() else None


def _integer(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64, strict=False)


def _assemble_times(parts: pl.DataFrame, *, month_first: bool) -> pl.DataFrame:
    year = (
        pl.when(pl.col("year").str.len_bytes() == 2).then(_integer("year") + 2000).otherwise(_integer("year"))
    )
    named_month = pl.col("month").replace_strict(_MONTHS, range(1, 13), default=None, return_dtype=pl.Int64)
    month = pl.coalesce(_integer("month"), named_month)
    day = pl.format("{}-{}-{}", year, month, "day").str.to_date("%Y-%m-%d", strict=False)
    is_valid = year.is_between(*limits.YEARS)
    if month_first:
        # A date such as 18/07 shows that the column is day first, so its 05/07 must not be read as May 7.
        is_valid &= ~(month.is_between(13, 31) & (_integer("day") <= 12)).any()
    return parts.select(
        "index",
        wall=pl.when(is_valid & _is_offset_valid()).then(day.cast(_WALL) + _since_midnight()),
        offset=_offset(),
        has_clock=pl.col("hour").is_not_null(),
    )


def _since_midnight() -> pl.Expr:
    hour, minute, half = _integer("hour").fill_null(0), _integer("minute").fill_null(0), pl.col("half")
    # Rounded because a spreadsheet's 14:00 can be 13:59:59.999.
    second = pl.col("second").str.replace(",", ".").cast(pl.Float64).fill_null(0)
    hour_of_day = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p"))
    seconds = hour_of_day * 3600 + minute * 60 + second.round().cast(pl.Int64)
    return pl.when((minute < 60) & (second < 60) & (seconds <= 86400)).then(pl.duration(seconds=seconds))


def _offset() -> pl.Expr:
    sign = pl.when(pl.col("hours").str.starts_with("-")).then(-1).otherwise(1)
    named = pl.col("zone").replace_strict(_OFFSET_HOURS, default=None, return_dtype=pl.Int64)
    given = _integer("hours") * 60 + sign * _integer("minutes").fill_null(0)
    return pl.duration(minutes=pl.coalesce(given, named * 60))


def _is_offset_valid() -> pl.Expr:
    return _integer("hours").abs().fill_null(0) <= 14
