"""The two charts: expected against actual MW, and a site's load against its level."""

from datetime import datetime, timedelta
from typing import Any

import polars as pl

from capsettle.rules.calendar import INTERVAL
from capsettle.rules.kinds import PAI
from capsettle_console.pages import wording
from capsettle_console.pages.figures.plotting import Chart

_STACKED = {"actual": "actual_mw", "excused": "excused_mw", "short": "measured_mw", "no-data": "no_data_mw"}


def performance_chart(intervals: pl.DataFrame, start: datetime, end: datetime, *, is_demand: bool) -> Chart:
    """From `standing.by_interval`. What a generator will be expected to give is not known ahead."""
    past = intervals.filter("ended").to_dicts()
    ahead = intervals.filter(~pl.col("ended"), is_demand).to_dicts()
    heights = [sum(row[column] for column in _STACKED.values()) for row in past]
    highest = max(heights + [row["expected_mw"] for row in past + ahead], default=0)
    chart = Chart(start, end, highest, "MW")
    chart.shade(PAI, intervals.filter("is_pai")["start"])
    floors = [0.0] * len(past)
    for name, column in _STACKED.items():
        tops = [floor + row[column] for floor, row in zip(floors, past, strict=True)]
        chart.band(
            name, ((*_span(row), low, high) for row, low, high in zip(past, floors, tops, strict=True))
        )
        floors = tops
    chart.line("actual-line", ((*_span(row), row["actual_mw"]) for row in past if row["actual_mw"]))
    chart.line("expected", ((*_span(row), row["expected_mw"]) for row in past))
    chart.line("ahead", ((*_span(row), row["expected_mw"]) for row in ahead))
    for row in past:
        said = {
            "expected": "expected_mw",
            "actual": "actual_mw",
            "short": "measured_mw",
            "no data": "no_data_mw",
        }
        chart.columns.append((row["start"], _readout(row, said, "MW")))
    return chart


def site_chart(
    measured: pl.DataFrame, readings: pl.DataFrame, start: datetime, end: datetime, now: datetime
) -> Chart:
    """From one meter's rows of `/v1/sites` and `/v1/readings`, which also show its load before the call."""
    rows = measured.with_columns(pl.col(pl.Decimal).cast(pl.Float64)).unique("start").sort("start").to_dicts()
    past = [row for row in rows if row["start"] + INTERVAL <= now]
    loads = _finest(readings)
    levels = [(*_span(row), row["level_kw"]) for row in rows if row["level_kw"] is not None]
    values = [0, *(value for *_, value in loads + levels)]
    chart = Chart(start, end, max(values), "kW", min(values))
    chart.shade(PAI, (row["start"] for row in rows if row["kind"] == PAI))
    chart.shade("no-data", (row["start"] for row in past if row["missing"]))
    chart.band("load", ((begin, until, min(0, kw), max(0, kw)) for begin, until, kw in loads))
    over = (row for row in past if not row["missing"] and row["short_kw"] > 0)
    chart.band("short", ((*_span(row), row["level_kw"], row["load_kw"]) for row in over))
    chart.line("load-line", loads)
    chart.line("expected", levels)
    for row in past:
        said = {"level": "level_kw"} | ({} if row["missing"] else {"load": "load_kw", "short": "short_kw"})
        chart.columns.append((row["start"], _readout(row, said, "kW") + " · no data" * row["missing"]))
    return chart


def _finest(readings: pl.DataFrame) -> list[tuple[datetime, datetime, float]]:
    """Where readings of several lengths begin within one another, the shorter are drawn."""
    given = readings.drop_nulls("kw").sort("start", "minutes").select("start", "minutes", "kw")
    steps: list[tuple[datetime, datetime, float]] = []
    for start, minutes, kw in given.iter_rows():
        if steps and start < steps[-1][1]:
            if start == steps[-1][0]:
                continue
            steps[-1] = (steps[-1][0], start, steps[-1][2])
        steps.append((start, start + timedelta(minutes=minutes), float(kw)))
    return steps


def _span(row: dict[str, Any]) -> tuple[datetime, datetime]:
    return row["start"], row["start"] + INTERVAL


def _readout(row: dict[str, Any], columns: dict[str, str], unit: str) -> str:
    number = wording.mw if unit == "MW" else wording.kw
    figures = (f"{label} {number(row[column])} {unit}" for label, column in columns.items())
    return " · ".join([wording.interval(row["start"]), *figures])
