"""From readings of any length to a meter's average over an interval or a clock hour.

A gap stays a gap: a meter with no data for an interval has no value for it, never a zero.
"""

from collections.abc import Collection
from datetime import timedelta

import polars as pl

from capsettle.rules.calendar import INTERVAL, INTERVALS_PER_HOUR, Window, hour_of
from capsettle.rules.grid import Grid

_READING = ["meter", "start", "minutes"]


def latest(readings: pl.DataFrame) -> pl.DataFrame:
    """The highest version of each reading."""
    version = pl.col("version").fill_null(1)
    corrections = readings.filter(version > version.min())
    if corrections.is_empty():
        return readings
    # Corrections are few, so only the rows of their meters and times are compared with each other.
    rivals = readings.select(*_READING, version).with_row_index()
    for name in ("meter", "start"):
        rivals = rivals.filter(pl.col(name).is_in(corrections[name].unique().implode()))
    superseded = rivals.sort("version").filter(~pl.struct(_READING).is_last_distinct())["index"]
    return readings.filter(pl.repeat(True, readings.height, eager=True).scatter(superseded, False))


def grid_of(readings: pl.DataFrame, meters: pl.Series, window: Window) -> Grid:
    """These meters' latest readings within the window."""
    within = readings.select(*_READING, "version").with_row_index("source").filter(window.holds_start)
    return Grid(readings, meters, latest(within))


def by_interval(readings: pl.DataFrame, column: str = "kw") -> pl.DataFrame:
    """`meter`, `start` and `kw` for each interval with data, from the finest reading there."""
    return Grid(readings, readings["meter"]).rows(column)


def by_hour(intervals: pl.DataFrame) -> pl.DataFrame:
    """`meter`, `hour` and `kw` for each clock hour with data for all of its intervals."""
    return (
        intervals.group_by("meter", hour=hour_of(pl.col("start")))
        .agg(pl.col("kw").sum(), count=pl.len())
        .filter(pl.col("count") == INTERVALS_PER_HOUR)
        .select("meter", "hour", pl.col("kw") / INTERVALS_PER_HOUR)
    )


class SiteLoads:
    def __init__(self, grid: Grid, baselines: pl.DataFrame | None) -> None:
        self._load, self._comparison = grid.averages("kw"), grid.averages("comparison_kw")
        self._lacks_interval = self._load.fine.is_null()
        self._estimates = None
        if baselines is not None and not baselines.is_empty():
            self._estimates = grid.laid_out(baselines, "comparison_kw")

    def at(self, cells: pl.Series) -> pl.DataFrame:
        """For each cell, `load_kw` and `comparison_kw`, and whether they are the clock hour's: `is_hourly`.

        An estimated comparison load stands in where none was submitted, and `from_baseline` says so.
        """
        is_hourly = self._lacks_interval.gather(cells).fill_null(True)
        rows = pl.select(
            load_kw=self._load.at(cells, is_hourly),
            comparison_kw=self._comparison.at(cells, is_hourly),
            is_hourly=is_hourly,
        )
        if self._estimates is None:
            return rows.with_columns(from_baseline=pl.lit(False))
        estimate = pl.lit(self._estimates.gather(cells))
        return rows.with_columns(
            from_baseline=pl.col("comparison_kw").is_null() & estimate.is_not_null(),
            comparison_kw=pl.coalesce("comparison_kw", estimate),
        )


def incomplete_meters(readings: pl.DataFrame, meters: pl.Series, window: Window) -> Collection[str]:
    """Those of the meters that lack data for some interval of the window."""
    minutes, version = pl.col("minutes"), pl.col("version").fill_null(1)
    whole = (window.end - window.start) // timedelta(minutes=1)
    # An event's day is seldom all there yet, which its first and last minutes show at little cost.
    start, last_hour = pl.col("start"), readings.filter(Window.of_hour(window.end - INTERVAL).holds_start)
    closing = last_hour.filter(start + pl.duration(minutes=minutes) == window.end)["meter"]
    ends = readings.filter(start == window.start).filter(pl.col("meter").is_in(closing.implode()))["meter"]
    ends = ends.filter(ends.is_in(meters.implode()))
    if ends.is_empty():
        return set(meters.to_list())
    # Readings of one length and version cannot overlap, so for most meters adding up their minutes decides.
    rows = readings.lazy().filter(window.holds_start)
    revised = (
        rows.filter((version != version.min()) | pl.col("kw").is_null()).select("meter").collect()["meter"]
    )
    is_plain = (minutes == pl.col("longest") * pl.col("len")) & ~pl.col("meter").is_in(revised.implode())
    sums = (
        rows.group_by("meter")
        .agg(minutes.sum(), pl.len(), longest=minutes.max())
        .filter(minutes >= whole)
        .collect()
    )
    complete, doubtful = (sums.filter(which)["meter"].cast(pl.String) for which in (is_plain, ~is_plain))
    if not doubtful.is_empty():
        counts = grid_of(
            readings.filter(pl.col("meter").is_in(doubtful.implode())), doubtful, window
        ).coverage()
        complete.append(counts.filter(intervals=(window.end - window.start) // INTERVAL)["meter"])
    return set(meters.to_list()) - set(complete.to_list())
