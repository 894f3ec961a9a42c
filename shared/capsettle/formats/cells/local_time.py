"""From local wall-clock times to instants, across both daylight saving changes."""

from collections.abc import Sequence

import polars as pl

from capsettle.formats.cells.distinct import map_distinct, unreadable
from capsettle.formats.cells.times import parse_iso, parse_times
from capsettle.formats.source import Source
from capsettle.rules.calendar import INSTANT, day_of
from capsettle.rules.frames.lookup import distinct_values
from capsettle.validation.reporting import quoted

_DAY_HINT = "write it as 2028-07-18 or 7/18/2028, month first"
_TIME_HINT = "write it as 2028-07-18T14:00:00-04:00 or 7/18/2028 14:00, month first"


def read_days(rows: pl.DataFrame, name: str, source: Source) -> pl.DataFrame:
    def parse(texts: pl.Series) -> pl.Series:
        wall = pl.col("wall")
        # A spreadsheet adds midnight to a date. Any other time of day would be lost here.
        day = pl.when(wall == wall.dt.truncate("1d")).then(wall.dt.date())
        return parse_times(texts).struct.unnest().select(day).to_series()

    days = map_distinct(rows[name], parse)
    return source.reject(
        rows,
        unreadable(rows[name], days),
        "bad_date",
        name,
        lambda row: f"{quoted(row[name])} is not a date; {_DAY_HINT}",
    ).with_columns(days)


def read_wall_times(rows: pl.DataFrame, name: str, source: Source) -> pl.DataFrame:
    """Add `wall`, `offset` and `has_clock` from a column of text, and reject what is not a time."""
    times = map_distinct(rows[name], parse_times).struct.unnest()
    return source.reject(
        rows.with_columns(times),
        unreadable(rows[name], times["wall"]),
        "bad_time",
        name,
        lambda row: f"{quoted(row[name])} is not a time; {_TIME_HINT}",
    )


def read_times(
    rows: pl.DataFrame, name: str, source: Source, series: Sequence[str] | None = None
) -> pl.DataFrame:
    """A column of text as instants.

    In autumn 01:00 to 02:00 comes twice. Rows with the same values in the `series` columns are in time order,
    which can show which of the two is meant; if it does not, the row is left out as a gap. Without a series,
    an ambiguous row is rejected.
    """
    distinct = distinct_values(rows[name])
    if len(distinct) and (clean := parse_iso(distinct)) is not None:
        return rows.with_columns(clean.gather(rows[name].cast(pl.Enum(distinct)).to_physical()).alias(name))
    rows = read_wall_times(rows, name, source)
    rows = rows.with_columns(instant=to_instants(rows, source.zone, series))
    rows = without_ambiguous_times(rows, name, source, is_gap=series is not None)
    return rows.with_columns(pl.col("instant").alias(name)).drop("wall", "offset", "has_clock", "instant")


def without_ambiguous_times(rows: pl.DataFrame, name: str, source: Source, *, is_gap: bool) -> pl.DataFrame:
    is_ambiguous = pl.col("wall").is_not_null() & pl.col("instant").is_null()
    handle, outcome = (
        (source.leave_out, "is left out as a gap") if is_gap else (source.reject, "is ambiguous")
    )
    cause = f"{outcome}: the clock change skips or repeats that hour; give the time's offset"
    return handle(
        rows, is_ambiguous, "clock_change", name, lambda row: f"{row['wall']:%Y-%m-%d %H:%M} {cause}"
    )


def to_instants(rows: pl.DataFrame, zone: str, series: Sequence[str] | None) -> pl.Series:
    """The instants of `wall` and `offset`. Null where the zone skips the time, or it stays ambiguous."""
    local = pl.col("wall").dt.replace_time_zone
    readings = rows.with_columns(
        _given=(pl.col("wall") - pl.col("offset")).dt.replace_time_zone("UTC"),
        _early=local(zone, ambiguous="earliest", non_existent="null").dt.convert_time_zone("UTC"),
        _late=local(zone, ambiguous="latest", non_existent="null").dt.convert_time_zone("UTC"),
    ).with_columns(_twice=(pl.col("_early") != pl.col("_late")) & pl.col("_given").is_null())
    resolved: pl.Expr = pl.when(~pl.col("_twice")).then("_early")
    if series is not None and readings["_twice"].any():
        readings = _with_hour_occurrence(readings, series)
        by_occurrence = pl.when("_second").then("_late").when(~pl.col("_second")).then("_early")
        resolved = pl.when("_twice").then(by_occurrence).otherwise(resolved)
    return readings.select(pl.coalesce("_given", resolved).cast(INSTANT)).to_series()


def _with_hour_occurrence(rows: pl.DataFrame, series: Sequence[str]) -> pl.DataFrame:
    """Add `_second`: whether a row is in the second occurrence of autumn's repeated hour.

    It is known only if the rows are in rising or falling order and their times step back exactly once.
    """
    wall, before, after = pl.col("wall"), pl.col("_before"), pl.col("_after")
    within = [pl.col(name) for name in series] or [pl.lit(0)]
    hour = [*series, "_twice", "_day"]
    unambiguous = pl.when(~pl.col("_twice")).then(wall)
    rising = (before < wall).fill_null(True) & (after > wall).fill_null(True)
    falling = (before > wall).fill_null(True) & (after < wall).fill_null(True)
    step = wall.diff().dt.total_seconds() * pl.when(pl.col("_rising")).then(1).otherwise(-1)
    steps_back = ((step < 0) | ((step == 0) & (wall.n_unique() == 1))).fill_null(False)
    is_resolved = (steps_back.sum() == 1) & pl.col("_ordered").all() & (before.n_unique() == 1)
    return (
        rows.with_columns(
            _before=unambiguous.forward_fill().over(within),
            _after=unambiguous.backward_fill().over(within),
            _day=day_of(pl.col("_early")),
        )
        .with_columns(_rising=rising, _ordered=rising | falling)
        .with_columns(
            _second=pl.when(is_resolved).then((steps_back.cum_sum() == 1) == pl.col("_rising")).over(hour)
        )
    )
