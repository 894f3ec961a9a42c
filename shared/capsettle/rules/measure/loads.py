"""From readings of any length to a meter's average over an interval or a clock hour.

A gap stays a gap: a meter with no data for an interval has no value for it, never a zero.
"""

from collections.abc import Collection, Iterator
from datetime import datetime, timedelta

import polars as pl

from capsettle.rules.calendar import EASTERN, INTERVAL, INTERVALS_PER_HOUR, Window, hour_of
from capsettle.rules.frames.grid import Grid
from capsettle.rules.kinds import GLD
from capsettle.rules.steps.formatting import plain_number
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)

_READING = ["meter", "start", "minutes"]


def latest(readings: pl.DataFrame) -> pl.DataFrame:
    """The highest version of each reading."""
    if (superseded := _superseded(readings)).is_empty():
        return readings
    return readings.filter(pl.repeat(True, readings.height, eager=True).scatter(superseded, False))


def _superseded(readings: pl.DataFrame) -> pl.Series:
    """The positions of the readings that have a higher version."""
    versions = readings["version"].fill_null(1)
    at = (versions > (versions.min() or 0)).arg_true()
    if at.is_empty():
        return at
    # Corrections are few, so only the rows of their meters and times are compared with each other.
    keys = readings.select(*_READING, versions)
    meter, start = (pl.col(name).is_in(keys[name][at].unique().implode()) for name in ("meter", "start"))
    at = keys.select(meter.arg_true()).to_series()
    candidates = keys[at].with_columns(at=at).filter(start).sort("version")
    return candidates.filter(~pl.struct(_READING).is_last_distinct())["at"]


def grid_of(readings: pl.DataFrame, meters: pl.Series, window: Window) -> Grid:
    """These meters' latest readings within the window."""
    near = _slice_around(readings.select(*_READING, "version", "kw", "comparison_kw"), window)
    return Grid(near, meters, window, without=_superseded(near))


def _slice_around(readings: pl.DataFrame, window: Window) -> pl.DataFrame:
    """The window's readings, and perhaps some others. If they lie close together, a slice avoids a copy."""
    is_inside = readings.select(window.holds_start).to_series()
    at = is_inside.arg_true()
    if at.len() and at[-1] - at[0] < 2 * at.len():
        return readings[at[0] : at[-1] + 1]
    return readings.filter(is_inside)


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

    def at(self, cells: pl.Series, is_gld: pl.Series) -> pl.DataFrame:
        """For each cell, `load_kw`, GLD's `comparison_kw`, and whether they are the hour's: `is_hourly`.

        An estimated comparison load stands in where none was submitted, and `from_baseline` says so.
        """
        is_hourly, gld = self._lacks_interval[cells].fill_null(True), is_gld.arg_true()
        comparison = self._comparison.at(cells[gld], is_hourly[gld])
        from_baseline = pl.repeat(False, cells.len(), eager=True)
        if self._estimates is not None:
            estimate = self._estimates[cells[gld]]
            from_baseline.scatter(gld, comparison.is_null() & estimate.is_not_null())
            comparison = comparison.fill_null(estimate)
        return pl.select(
            load_kw=self._load.at(cells, is_hourly),
            comparison_kw=comparison.clear(cells.len()).scatter(gld, comparison),
            is_hourly=is_hourly,
            from_baseline=from_baseline,
        )


def load_steps(site: Row, readings: pl.DataFrame, reference: str) -> Iterator[Step]:
    """For a site that has its loads. `readings` are those of the clock hour."""
    own = readings.filter(meter=site["meter"])
    period, used = (
        ("clock hour", own) if site["basis"] == "hour" else ("interval", overlapping(own, site["start"]))
    )
    note = f"The {period}'s average. {describe_readings(used)}"
    yield make_step(site, "Load", "load_kw", "", reference, note)
    if site["method"] == GLD:
        source = "Estimated from the site's history." if site["from_baseline"] else "As submitted."
        yield make_step(site, "Comparison load", "comparison_kw", "", reference, source)


def overlapping(readings: pl.DataFrame, start: datetime) -> pl.DataFrame:
    """The readings that overlap the interval."""
    end = pl.col("start") + pl.duration(minutes="minutes")
    return readings.filter(pl.col("start") < start + INTERVAL, end > start)


def describe_readings(readings: pl.DataFrame) -> str:
    def describe(row: Row) -> str:
        whose = f"{row['meter']} " if readings["meter"].n_unique() > 1 else ""
        version = f" (version {row['version']})" if (row["version"] or 1) > 1 else ""
        when = f"{row['start'].astimezone(EASTERN):%H:%M} for {row['minutes']} min"
        return f"{whose}{plain_number(row['kw'])} kW from {when}{version}"

    rows = readings.drop_nulls("kw").sort("meter", "start", "minutes").to_dicts()
    return f"Read: {'; '.join(map(describe, rows))}." if rows else ""


def incomplete_meters(readings: pl.DataFrame, meters: pl.Series, window: Window) -> Collection[str]:
    """Those of the meters that lack data for some interval of the window."""
    minutes, version = pl.col("minutes"), pl.col("version").fill_null(1)
    whole = (window.end - window.start) // timedelta(minutes=1)
    # During an event the day's data is seldom complete. Checking its first and last minutes is a cheap way
    # to find that out.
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
    complete, to_check = (sums.filter(which)["meter"].cast(pl.String) for which in (is_plain, ~is_plain))
    if not to_check.is_empty():
        counts = grid_of(
            readings.filter(pl.col("meter").is_in(to_check.implode())), to_check, window
        ).coverage()
        complete.append(counts.filter(intervals=(window.end - window.start) // INTERVAL)["meter"])
    return set(meters.to_list()) - set(complete.to_list())
