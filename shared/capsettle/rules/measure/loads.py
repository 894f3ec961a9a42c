"""From readings of any length to a meter's average over an interval or a clock hour.

A gap stays a gap: a meter with no data for an interval has no value for it, never a zero.
The highest source that gives a load is used, and sources are never mixed in one average.
"""

from collections.abc import Collection, Iterator
from datetime import datetime, timedelta
from functools import reduce

import polars as pl

from capsettle.rules.calendar import EASTERN, INTERVAL, INTERVALS_PER_HOUR, Window, hour_of
from capsettle.rules.frames.grid import Averages, Grid, has_sources
from capsettle.rules.kinds import GLD, SOURCES_BY_RANK, TELEMETRY, UTILITY
from capsettle.rules.steps.formatting import plain_number
from capsettle.rules.steps.step import (
    Row,
    Step,
    make_step,
)

_READING = ["meter", "start", "minutes"]
# Telemetry has versions of its own. A blank source and `utility` share theirs.
IS_TELEMETRY = pl.col("source").eq_missing(TELEMETRY).alias("is_telemetry")
READING_KEY = [*_READING, "is_telemetry"]

OUTRANKED, LONGER, LOWER_VERSION = "outranked", "longer_reading", "lower_version"
WHY_NOT_COUNTED = {
    OUTRANKED: "a higher source gives the load",
    LONGER: "shorter readings cover the same time",
    LOWER_VERSION: "a higher version replaces the value",
}
_SOURCE_NAMES = {UTILITY: "the utility", None: "readings with no source", TELEMETRY: "telemetry"}


def latest(readings: pl.DataFrame) -> pl.DataFrame:
    """The highest version of each reading, with the source that it ranks as."""
    if (superseded := _superseded(readings)).is_empty():
        return readings
    is_latest = pl.repeat(True, readings.height, eager=True).scatter(superseded, False)
    return _with_inherited_source(readings, superseded).filter(is_latest)


def _with_inherited_source(readings: pl.DataFrame, superseded: pl.Series) -> pl.DataFrame:
    """A reading ranks as `utility` if any of its versions says so."""
    if superseded.is_empty() or not has_sources(readings):
        return readings
    of_utility = readings[superseded].filter(source=UTILITY)
    unmarked = readings.select(*_READING, "source").with_row_index().filter(pl.col("source").is_null())
    heirs = unmarked.join(of_utility, on=_READING, how="semi")["index"]
    is_heir = pl.repeat(False, readings.height, eager=True).scatter(heirs, True)
    utility = pl.lit(UTILITY, readings.schema["source"])
    return readings.with_columns(source=pl.when(is_heir).then(utility).otherwise("source"))


def _superseded(readings: pl.DataFrame) -> pl.Series:
    """The positions of the readings that have a higher version."""
    versions = readings["version"].fill_null(1)
    at = (versions > (versions.min() or 0)).arg_true()
    if at.is_empty():
        return at
    # Corrections are few, so only the rows of their meters and times are compared with each other.
    keys = readings.select(*_READING, versions, *([IS_TELEMETRY] if has_sources(readings) else []))
    meter, start = (pl.col(name).is_in(keys[name][at].unique().implode()) for name in ("meter", "start"))
    at = keys.select(meter.arg_true()).to_series()
    candidates = keys[at].with_columns(at=at).filter(start).sort("version")
    return candidates.filter(~pl.struct(pl.exclude("version", "at")).is_last_distinct())["at"]


def grid_of(readings: pl.DataFrame, meters: pl.Series, window: Window) -> Grid:
    """These meters' latest readings within the window."""
    near = _slice_around(readings.select(*_READING, "version", "source", "kw", "comparison_kw"), window)
    superseded = _superseded(near)
    return Grid(_with_inherited_source(near, superseded), meters, window, without=superseded)


def _slice_around(readings: pl.DataFrame, window: Window) -> pl.DataFrame:
    """The window's readings, and perhaps some others. If they lie close together, a slice avoids a copy."""
    is_inside = readings.select(window.holds_start).to_series()
    at = is_inside.arg_true()
    if at.len() and at[-1] - at[0] < 2 * at.len():
        return readings[at[0] : at[-1] + 1]
    return readings.filter(is_inside)


def by_interval(readings: pl.DataFrame, column: str = "kw") -> pl.DataFrame:
    """`Grid.rows`: each interval with data, from the finest reading of the highest source there."""
    return Grid(readings, readings["meter"]).rows(column)


def by_hour(readings: pl.DataFrame) -> pl.DataFrame:
    """`meter`, `hour` and `kw` for each clock hour, from the highest source with data for all of it."""
    if not has_sources(readings):
        return _whole_hours(readings)
    ranked = (readings.filter(pl.col("source").eq_missing(source)) for source in SOURCES_BY_RANK)
    return pl.concat(map(_whole_hours, ranked)).unique(["meter", "hour"], keep="first")


def _whole_hours(readings: pl.DataFrame) -> pl.DataFrame:
    return (
        by_interval(readings)
        .group_by("meter", hour=hour_of(pl.col("start")))
        .agg(pl.col("kw").sum(), count=pl.len())
        .filter(pl.col("count") == INTERVALS_PER_HOUR)
        .select("meter", "hour", pl.col("kw") / INTERVALS_PER_HOUR)
    )


def with_reason_not_counted(readings: pl.DataFrame) -> pl.DataFrame:
    """Add `reason` to the `latest` readings: `OUTRANKED`, `LONGER`, or null if either of its loads counts."""
    grid = Grid(readings, readings["meter"])
    load, comparison = grid.overridden("kw"), grid.overridden("comparison_kw")
    is_used = readings["kw"].is_not_null() & ~load["is_outranked"] & ~load["is_longer"]
    is_used |= (
        readings["comparison_kw"].is_not_null() & ~comparison["is_outranked"] & ~comparison["is_longer"]
    )
    return readings.with_columns(
        reason=pl.when(is_used)
        .then(None)
        .when(load["is_outranked"] | comparison["is_outranked"])
        .then(pl.lit(OUTRANKED))
        .when(load["is_longer"] | comparison["is_longer"])
        .then(pl.lit(LONGER))
    )


class SiteLoads:
    def __init__(self, grid: Grid, baselines: pl.DataFrame | None) -> None:
        self._loads, self._comparisons = grid.averages("kw"), grid.averages("comparison_kw")
        self._has_sources = grid.has_sources
        self._estimates = None
        if baselines is not None and not baselines.is_empty():
            self._estimates = grid.laid_out(baselines, "comparison_kw")

    def at(self, cells: pl.Series, is_gld: pl.Series) -> pl.DataFrame:
        """For each cell, `load_kw`, GLD's `comparison_kw`, and whether they are the hour's: `is_hourly`.

        An estimated comparison load stands in where none was submitted, and `from_baseline` says so. If any
        reading has a source, there are also the load's `source` and `partial_telemetry`.
        """
        loads, gld = self._loads_of(self._loads[0], cells), is_gld.arg_true()
        for lower in self._loads[1:]:
            is_gap = loads["load_kw"].is_null()
            fill = self._loads_of(lower, cells)
            loads = pl.DataFrame([fill[each.name].zip_with(is_gap, each) for each in loads])
        by_rank = (each.at(cells[gld], loads["is_hourly"][gld]) for each in self._comparisons)
        comparison = reduce(pl.Series.fill_null, by_rank)
        from_baseline = pl.repeat(False, cells.len(), eager=True)
        if self._estimates is not None:
            estimate = self._estimates[cells[gld]]
            from_baseline.scatter(gld, comparison.is_null() & estimate.is_not_null())
            comparison = comparison.fill_null(estimate)
        return loads.with_columns(
            comparison_kw=comparison.clear(cells.len()).scatter(gld, comparison), from_baseline=from_baseline
        )

    def _loads_of(self, averages: Averages, cells: pl.Series) -> pl.DataFrame:
        is_hourly = averages.lacks_interval[cells].fill_null(True)
        loads = pl.DataFrame({"load_kw": averages.at(cells, is_hourly), "is_hourly": is_hourly})
        if not self._has_sources:
            return loads
        return loads.with_columns(
            source=pl.when(pl.col("load_kw").is_not_null()).then(pl.lit(averages.source, pl.String)),
            partial_telemetry=averages.is_partial_at(cells, is_hourly),
        )


def load_steps(site: Row, readings: pl.DataFrame, reference: str) -> Iterator[Step]:
    """For a site that has its loads. `readings` are those of the clock hour."""
    own = readings.filter(meter=site["meter"])
    period, near = (
        ("clock hour", own) if site["basis"] == "hour" else ("interval", _overlapping(own, site["start"]))
    )
    note = f"The {period}'s average. {_describe_sources(near, site)}"
    yield make_step(site, "Load", "load_kw", "", reference, note)
    if site["method"] == GLD:
        source = "Estimated from the site's history." if site["from_baseline"] else "As submitted."
        yield make_step(site, "Comparison load", "comparison_kw", "", reference, source)


def describe_output(readings: pl.DataFrame, start: datetime) -> str:
    """The readings behind a generator's output in an interval. `readings` are those of the clock hour."""
    near = _overlapping(readings, start)
    if not has_sources(near):
        return _describe_readings(near, "Read")
    used = by_interval(near).filter(start=start).sort("meter").to_dicts()
    notes = [_describe_sources(near.filter(meter=load["meter"]), load) for load in used]
    if len(used) > 1:
        notes = [f"{load['meter']}: {note}" for load, note in zip(used, notes, strict=True)]
    return " ".join(notes)


def _overlapping(readings: pl.DataFrame, start: datetime) -> pl.DataFrame:
    """The readings that overlap the interval."""
    end = pl.col("start") + pl.duration(minutes="minutes")
    return readings.filter(pl.col("start") < start + INTERVAL, end > start)


def _describe_sources(readings: pl.DataFrame, load: Row) -> str:
    """One meter's readings from the `source` of its `load`, and why the other sources were not used."""
    if not has_sources(readings):
        return _describe_readings(readings, "Read")
    source, given = load["source"], set(readings.drop_nulls("kw")["source"])
    used = readings.filter(pl.col("source").eq_missing(source))
    notes = [_describe_readings(used, f"From {_SOURCE_NAMES[source]}")]
    if load["partial_telemetry"]:
        notes.append("Where a minute or two is missing, the interval's load is the mean of the others.")
    if source == TELEMETRY:
        notes.append("No higher source gives a load here.")
    lower = SOURCES_BY_RANK[SOURCES_BY_RANK.index(source) + 1 :]
    if outranked := [_SOURCE_NAMES[each] for each in lower if each in given]:
        notes.append(f"This outranks {' and '.join(outranked)}.")
    return " ".join(notes)


def _describe_readings(readings: pl.DataFrame, label: str) -> str:
    def describe(row: Row) -> str:
        whose = f"{row['meter']} " if readings["meter"].n_unique() > 1 else ""
        version = f" (version {row['version']})" if (row["version"] or 1) > 1 else ""
        when = f"{row['start'].astimezone(EASTERN):%H:%M} for {row['minutes']} min"
        return f"{whose}{plain_number(row['kw'])} kW from {when}{version}"

    rows = readings.drop_nulls("kw").sort("meter", "start", "minutes").to_dicts()
    return f"{label}: {'; '.join(map(describe, rows))}." if rows else ""


def incomplete_meters(readings: pl.DataFrame, meters: pl.Series, window: Window) -> Collection[str]:
    """Those of the meters that lack data for some interval of the window."""
    if has_sources(readings):  # the shortcuts below hold only within one source, with no minute missing
        counts = grid_of(readings, meters, window).coverage()
        complete = counts.filter(intervals=(window.end - window.start) // INTERVAL)["meter"]
        return set(meters.to_list()) - set(complete.to_list())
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
