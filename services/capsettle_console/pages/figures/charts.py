"""The two charts: expected against actual MW, and a site's load against its level."""

from datetime import datetime, timedelta
from typing import Any

import polars as pl

from capsettle.rules.calendar import INTERVAL
from capsettle.rules.kinds import PAI
from capsettle_console.pages.figures.plotting import Chart
from capsettle_console.pages.formatting import format_interval, format_kw, format_mw

# By CSS class, from the bottom up.
_STACKED_BANDS = {
    "actual": "actual_mw",
    "excused": "excused_mw",
    "short": "measured_mw",
    "no-data": "no_data_mw",
}
_MW_READOUT = {
    "expected": "expected_mw",
    "actual": "actual_mw",
    "short": "measured_mw",
    "no data": "no_data_mw",
}
_KW_READOUT = {"level": "level_kw", "load": "load_kw", "short": "short_kw"}


def performance_chart(intervals: pl.DataFrame, start: datetime, end: datetime, *, is_demand: bool) -> Chart:
    """From `performance.by_interval`. Only demand's expected MW are known for intervals still to come."""
    past = intervals.filter("ended").to_dicts()
    future = intervals.filter(~pl.col("ended"), is_demand).to_dicts()
    heights = [sum(row[column] for column in _STACKED_BANDS.values()) for row in past]
    highest = max(heights + [row["expected_mw"] for row in past + future], default=0)
    chart = Chart(start, end, highest, "MW")
    chart.shade(PAI, intervals.filter("is_pai")["start"])
    floors = [0.0] * len(past)
    for name, column in _STACKED_BANDS.items():
        tops = [floor + row[column] for floor, row in zip(floors, past, strict=True)]
        chart.band(
            name, ((*_bounds(row), low, high) for row, low, high in zip(past, floors, tops, strict=True))
        )
        floors = tops
    chart.line("actual-line", ((*_bounds(row), row["actual_mw"]) for row in past if row["actual_mw"]))
    chart.line("expected", ((*_bounds(row), row["expected_mw"]) for row in past))
    chart.line("ahead", ((*_bounds(row), row["expected_mw"]) for row in future))
    for row in past:
        chart.columns.append((row["start"], _format_readout(row, _MW_READOUT, "MW")))
    return chart


def site_chart(
    measured: pl.DataFrame, readings: pl.DataFrame, start: datetime, end: datetime, now: datetime
) -> Chart:
    """From one meter's rows of `/v1/sites` and `/v1/readings`, which can begin before the dispatch."""
    rows = measured.with_columns(pl.col(pl.Decimal).cast(pl.Float64)).unique("start").sort("start").to_dicts()
    past = [row for row in rows if row["start"] + INTERVAL <= now]
    loads = _load_steps(readings)
    levels = [(*_bounds(row), row["level_kw"]) for row in rows if row["level_kw"] is not None]
    values = [0, *(value for *_, value in loads + levels)]
    chart = Chart(start, end, max(values), "kW", min(values))
    chart.shade(PAI, (row["start"] for row in rows if row["kind"] == PAI))
    chart.shade("no-data", (row["start"] for row in past if row["missing"]))
    chart.band("load", ((begin, until, min(0, kw), max(0, kw)) for begin, until, kw in loads))
    above_level = (row for row in past if not row["missing"] and row["short_kw"] > 0)
    chart.band("short", ((*_bounds(row), row["level_kw"], row["load_kw"]) for row in above_level))
    chart.line("load-line", loads)
    chart.line("expected", levels)
    for row in past:
        if row["missing"]:
            readout = _format_readout(row, {"level": "level_kw"}, "kW") + " · no data"
        else:
            readout = _format_readout(row, _KW_READOUT, "kW")
        chart.columns.append((row["start"], readout))
    return chart


def _load_steps(readings: pl.DataFrame) -> list[tuple[datetime, datetime, float]]:
    """`(start, end, kW)` for each reading. Where readings of different lengths overlap, the shorter wins."""
    ordered = readings.drop_nulls("kw").sort("start", "minutes").select("start", "minutes", "kw")
    steps: list[tuple[datetime, datetime, float]] = []
    for start, minutes, kw in ordered.iter_rows():
        if steps and start < steps[-1][1]:
            if start == steps[-1][0]:
                continue
            steps[-1] = (steps[-1][0], start, steps[-1][2])
        steps.append((start, start + timedelta(minutes=minutes), float(kw)))
    return steps


def _bounds(row: dict[str, Any]) -> tuple[datetime, datetime]:
    return row["start"], row["start"] + INTERVAL


def _format_readout(row: dict[str, Any], columns: dict[str, str], unit: str) -> str:
    """The text for the interval under the pointer. `columns` maps each label to its column."""
    format_number = format_mw if unit == "MW" else format_kw
    figures = (f"{label} {format_number(row[column])} {unit}" for label, column in columns.items())
    return " · ".join([format_interval(row["start"]), *figures])
