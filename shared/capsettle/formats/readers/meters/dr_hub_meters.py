"""DR Hub meter data: hourly values by day, or values with a timestamp."""

from collections.abc import Iterator

import polars as pl

from capsettle.formats.cells.local_time import read_wall_times
from capsettle.formats.cells.numbers import read_bounded_numbers
from capsettle.formats.cells.words import flag_named
from capsettle.formats.decoders.xml_tree import Element
from capsettle.formats.readers import Drafts, date_part, text_rows
from capsettle.formats.readers.meters.common.day_slots import with_hour_starts
from capsettle.formats.readers.meters.common.load_types import with_load_types
from capsettle.formats.readers.meters.common.names import with_meters
from capsettle.formats.readers.meters.common.timestamps import with_spacing, with_starts
from capsettle.formats.readers.meters.common.units import as_readings
from capsettle.formats.source import Source, is_rejected

_MINUTES = {"MINUTE_LOAD": 1, "FIVE_MINUTE_LOAD": 5, "HOURLY_LOAD": 60}
_COLUMNS = ("series", "meter", "type", "unit", "version", "day", "hour", "time", "value")


def read(root: Element, source: Source) -> Drafts | None:
    kind = root.name.removesuffix("list")
    if kind not in ("dailydata", "intervaldata"):
        return None
    if source.options.stamps is None:
        message = "DR Hub's hours and times are taken to mark each reading's end; if not, give --stamps start"
        source.note("assumed_stamps", message)
    rows = with_meters(with_load_types(text_rows(_records(root, kind, source), *_COLUMNS), source), source)
    rows = read_bounded_numbers(rows, source, "value")
    at_end = source.options.stamps != "start"
    if kind == "dailydata":
        rows = with_hour_starts(rows, "hour", source, at_end=at_end)
    else:
        rows = _with_times(rows, source, at_end)
    return Drafts("dr_hub", {"readings": as_readings(_latest_versions(rows), source, "kW")})


def _records(root: Element, kind: str, source: Source) -> Iterator[dict[str, str | int | None]]:
    replaced = []
    for site, data in enumerate(root.anywhere(kind)):
        names = (
            data.text("summaryInfo", name) for name in ("EDCAccountNumber", "locationId", "registrationId")
        )
        meter = next(filter(None, names), None)
        for count, info in enumerate(data.all("measurementInfo")):
            if flag_named(info.text("latest") or "") is False:
                replaced.append(info.line)
                continue
            shared = {
                "series": f"{site} {count}",
                "meter": meter,
                "type": (info.text("type") or "").upper(),
                "unit": info.text("UOM"),
                "version": info.text("versionNumber"),
                "day": date_part(info.text("readingDate")),
                "time": info.text("timestamp"),
            }
            for one in info.all("hourValueMeasurement") if kind == "dailydata" else [info]:
                yield {**shared, "row": one.line, "hour": one.text("hour"), "value": one.text("value")}
    if replaced:
        source.note("superseded", f"left out as not the latest: {len(replaced):,} measurements", replaced[0])


def _with_times(rows: pl.DataFrame, source: Source, at_end: bool) -> pl.DataFrame:
    rows, series = read_wall_times(rows, "time", source), ["meter", "type"]
    by_type = pl.col("type").replace_strict(_MINUTES, default=None, return_dtype=pl.Int64)
    # A comparison load's type gives no length, so it takes that of the load beside it.
    of_meter = pl.when(by_type.min() == by_type.max()).then(by_type.min()).over("meter")
    rows = rows.with_columns(minutes=pl.coalesce(by_type, of_meter))
    without_length = rows.filter(pl.col("minutes").is_null()).drop("minutes")
    if without_length.height:
        spaced = with_spacing(without_length, source, series, at_end=at_end)
        rows = pl.concat([rows.drop_nulls("minutes"), spaced], how="diagonal")
    return with_starts(rows, source, series, at_end=at_end)


def _latest_versions(rows: pl.DataFrame) -> pl.DataFrame:
    """The highest version of each value. A comparison load takes its load's version, so that they merge."""
    reading, number = ["meter", "start", "minutes"], pl.col("version").cast(pl.Int64, strict=False)
    is_newest = (number == number.max().over(*reading, "is_comparison")).fill_null(True)
    of_load = pl.col("version").filter(~pl.col("is_comparison")).first().over(reading)
    rows = rows.filter(is_newest | is_rejected(rows))
    return rows.with_columns(version=pl.when("is_comparison").then(of_load).otherwise("version"))
