"""From readings of any length to a meter's average over an interval or a clock hour.

A gap stays a gap: a meter with no data for an interval has no row for it, never a zero.
"""

import polars as pl

from capsettle.rules.calendar import INTERVAL, INTERVALS_PER_HOUR, Window, hour_of

_READING = ["meter", "start", "minutes"]
_SLOT = ["meter", "start"]


def latest(readings: pl.DataFrame) -> pl.DataFrame:
    """The highest version of each reading."""
    version = pl.col("version").fill_null(1)
    is_correction = version > version.min()
    corrections = readings.filter(is_correction)
    if corrections.is_empty():
        return readings
    newest = corrections.sort(version).unique(_READING, keep="last")
    return pl.concat([readings.filter(~is_correction).join(newest, on=_READING, how="anti"), newest])


def by_interval(readings: pl.DataFrame, column: str = "kw") -> pl.DataFrame:
    """`meter`, `start`, `kw` and `minutes` for each interval with data, from the finest reading there."""
    given = readings.select(*_READING, kw=column).drop_nulls("kw")
    found = given.clear()
    for (minutes,), rows in sorted(given.partition_by("minutes", as_dict=True).items()):
        slots = _five_minute_averages(rows) if minutes == 1 else _spread(rows, minutes)
        if not found.is_empty():
            finer = found.filter(pl.col("meter").is_in(slots["meter"].unique().implode()))
            slots = slots.join(finer, on=_SLOT, how="anti")
        found = pl.concat([found, slots])
    return found


def _five_minute_averages(rows: pl.DataFrame) -> pl.DataFrame:
    return (
        rows.group_by("meter", pl.col("start").dt.truncate("5m"), "minutes")
        .agg(pl.col("kw").sum(), count=pl.len())
        .filter(pl.col("count") == 5)
        .select(*_READING, pl.col("kw") / 5)
    )


def _spread(rows: pl.DataFrame, minutes: int) -> pl.DataFrame:
    return pl.concat(rows.with_columns(pl.col("start") + step * INTERVAL) for step in range(minutes // 5))


def by_hour(intervals: pl.DataFrame) -> pl.DataFrame:
    """`meter`, `hour` and `kw` for each clock hour with data for all of its intervals."""
    return (
        intervals.group_by("meter", hour=hour_of(pl.col("start")))
        .agg(pl.col("kw").sum(), count=pl.len())
        .filter(pl.col("count") == INTERVALS_PER_HOUR)
        .select("meter", "hour", pl.col("kw") / INTERVALS_PER_HOUR)
    )


def with_loads(sites: pl.DataFrame, readings: pl.DataFrame) -> pl.DataFrame:
    """Add `load_kw`, `comparison_kw` and their `basis`: `interval`, `hour`, or null when there is no load."""
    coarse_meters = readings.filter(pl.col("minutes") > 5)["meter"].unique().implode()
    rows = sites.with_columns(hour=hour_of(pl.col("start")))
    for column in ("kw", "comparison_kw"):
        intervals = by_interval(readings, column)
        fine = intervals.filter(pl.col("minutes") <= 5).select(
            *_SLOT, pl.col("kw").alias(f"interval_{column}")
        )
        hourly = by_hour(intervals.filter(pl.col("meter").is_in(coarse_meters))).rename(
            {"kw": f"hour_{column}"}
        )
        rows = rows.join(fine, on=_SLOT, how="left").join(hourly, on=["meter", "hour"], how="left")
    is_fine = pl.col("interval_kw").is_not_null()
    return rows.with_columns(
        basis=pl.when(is_fine)
        .then(pl.lit("interval"))
        .when(pl.col("hour_kw").is_not_null())
        .then(pl.lit("hour")),
        load_kw=pl.coalesce("interval_kw", "hour_kw"),
        comparison_kw=pl.when(is_fine).then("interval_comparison_kw").otherwise("hour_comparison_kw"),
    ).drop("hour", "interval_kw", "hour_kw", "interval_comparison_kw", "hour_comparison_kw")


def with_baselines(sites: pl.DataFrame, baselines: pl.DataFrame | None) -> pl.DataFrame:
    """An estimated comparison load stands in where none was submitted, and `from_baseline` says so."""
    if baselines is None or baselines.is_empty():
        return sites.with_columns(from_baseline=pl.lit(False))
    estimates = baselines.select(*_SLOT, baseline_kw="comparison_kw")
    return (
        sites.join(estimates, on=_SLOT, how="left")
        .with_columns(
            from_baseline=pl.col("comparison_kw").is_null() & pl.col("baseline_kw").is_not_null(),
            comparison_kw=pl.coalesce("comparison_kw", "baseline_kw"),
        )
        .drop("baseline_kw")
    )


def complete_meters(readings: pl.DataFrame, window: Window) -> pl.Series:
    """The meters with data for every interval of the window."""
    counts = by_interval(readings.filter(window.holds_start)).group_by("meter").len()
    return counts.filter(pl.col("len") == (window.end - window.start) // INTERVAL)["meter"]
