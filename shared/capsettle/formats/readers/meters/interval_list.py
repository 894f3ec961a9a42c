"""A row for each reading: a utility's export, or just a time and a value."""

import re

import polars as pl

from capsettle.contracts.tables import READING_MINUTES
from capsettle.formats.cells.local_time import read_wall_times
from capsettle.formats.cells.numbers import read_bounded_numbers
from capsettle.formats.cells.times import parse_times
from capsettle.formats.decoders.sheet import Header, Sheet
from capsettle.formats.readers import Drafts
from capsettle.formats.readers.meters.common.day_slots import with_hour_starts
from capsettle.formats.readers.meters.common.load_types import TYPE_HEADINGS, with_load_types
from capsettle.formats.readers.meters.common.names import METER_HEADINGS, meter_above, with_meters
from capsettle.formats.readers.meters.common.slot_headings import DAY_HEADINGS
from capsettle.formats.readers.meters.common.timestamps import (
    with_2359_as_midnight,
    with_spacing,
    with_starts,
)
from capsettle.formats.readers.meters.common.units import UNIT_HEADINGS, as_readings, unit_in, unit_of_file
from capsettle.formats.source import Source, is_rejected
from capsettle.rules.kinds import UTILITY
from capsettle.validation.reporting import printable

Positions = dict[str, int]

_ZONE = "local|utc|gmt|ept|et|est"
_AROUND = f"(?:interval|usage|reading|read|period|date|time|hour|stamp|{_ZONE})*"
_HEADINGS = {
    "start": f"{_AROUND}(?:start|starting|begin|beginning|from){_AROUND}",
    "end": f"{_AROUND}(?:end|ending|to){_AROUND}|he",
    "stamp": f"(?:reading|read|interval|{_ZONE})?(?:date)?(?:time|timestamp|ts|hour|hr)(?:{_ZONE})?",
    "minutes": "(?:interval|duration|length)*(?:minutes|mins)",
    "export": "(?:energy|usage)?(?:[km]?wh?)?(?:export|exported|received)(?:[km]?wh?)?",
    "notes": "notes?|quality|status|estimated|estimatedactual|readtype",
}
_QUANTITY = (
    "(?:net|total|avg|average|interval|metered|electric)*"
    "(?:usage|consumption|energy|import|imported|delivered|demand|e?load|power|value|reading|quantity)*"
)
# Energy before power, since a demand beside it is often a peak and not the average.
_VALUES = (f"{_QUANTITY}[km]?wh{_QUANTITY}", f"{_QUANTITY}[km]?w{_QUANTITY}", _QUANTITY)
_CLOCK_ONLY = r"(?i)^[0-9]{1,2}(:?[0-9]{2}){0,2} ?([ap]\.?m\.?)?$"
_YES = r"^\s*(y|yes|true|1)\s*$"
_ESTIMATED = r"(?i)estimat|^\s*(e|est)\s*$"


def read(sheet: Sheet) -> Drafts | None:
    if not (found := _find_columns(sheet)):
        return None
    header, positions = found
    source, heading = sheet.source, header.cells[positions["value"]]
    time = next(name for name in ("start", "stamp", "end", "day") if name in positions)
    if zone := re.search("(utc|gmt)|(?<![a-z])est", header.cells[positions[time]].lower()):
        source = source.in_zone("UTC" if zone[1] else source.options.zone or "Etc/GMT+5")

    rows = with_load_types(sheet.columns(header, positions), source)
    rows = with_meters(rows, source, meter_above(sheet.above(header)))
    rows = rows.with_columns(_value_heading=pl.lit(printable(heading)))
    rows = read_bounded_numbers(rows, source, *(name for name in ("value", "export") if name in positions))
    if "export" in positions:
        rows = rows.with_columns(pl.col("value") - pl.col("export").abs().fill_null(0))
    rows = _with_times(rows, time, source)
    if "notes" in positions:
        is_flag = header.names[positions["notes"]] == "estimated"
        pattern = f"{_ESTIMATED}|{_YES}" if is_flag else _ESTIMATED
        rows = rows.with_columns(estimated=pl.col("notes").str.contains(pattern))
    unit = None
    if "unit" not in positions or rows["unit"].has_nulls():
        unit = unit_of_file([heading], sheet.above(header), source)
    is_bare = len(positions) == 2
    # Utilities do not meter by the minute, and a bare list could be anyone's. Neither is taken for telemetry
    # unless the option or the key says so: it could then no longer correct readings that have no source.
    usual = pl.when(pl.col("minutes") > 1).then(pl.lit(None if is_bare else UTILITY, pl.String))
    rows = rows.with_columns(source=pl.coalesce(pl.lit(source.options.source, pl.String), usual))
    name = "time_and_value" if is_bare else "utility_export"
    return Drafts(name, {"readings": as_readings(rows, source, unit)})


def _with_times(rows: pl.DataFrame, time: str, source: Source) -> pl.DataFrame:
    """Add `start` and `minutes`."""
    series = [name for name in ("meter", "type", "unit") if name in rows.columns]
    rows = rows.with_columns(pl.col(series[1:]).fill_null(""), time=_with_day(rows, time))
    has_both = time in ("start", "stamp") and "end" in rows.columns
    is_numbered = rows[time].str.contains(r"^\s*[0-9]{1,2}\s*$").all()
    if is_numbered and "day" in rows.columns and "minutes" not in rows.columns and not has_both:
        at_end = _times_mark_ends(rows, time, source)
        rows = rows.with_columns(series=pl.struct(*series, "day").rank("dense"))
        return with_hour_starts(rows, time, source, at_end=at_end)
    at_end = not has_both and _times_mark_ends(rows, time, source)
    if has_both:
        rows = read_wall_times(rows.with_columns(end=_with_day(rows, "end")), "end", source)
        rows = rows.rename({"wall": "end_wall", "offset": "end_offset"})
    rows = read_wall_times(rows, "time", source)
    rows = source.reject(rows, pl.col("wall").is_null() & ~is_rejected(rows), "blank", "time", "needs a time")
    rows = with_2359_as_midnight(rows) if at_end else rows
    if "minutes" in rows.columns:
        rows = rows.with_columns(pl.col("minutes").str.strip_chars().cast(pl.Int64, strict=False))
    elif has_both:
        return _with_lengths(with_starts(rows, source, series, at_end=False), source)
    else:
        rows = with_spacing(rows, source, series, at_end=at_end)
    return with_starts(rows, source, series, at_end=at_end)


def _with_day(rows: pl.DataFrame, name: str) -> pl.Expr:
    """A time that has no date of its own takes the row's."""
    text = pl.col(name).str.strip_chars()
    if "day" not in rows.columns or name == "day":
        return text
    day = pl.col("day").str.strip_chars().str.replace(r"(?i)[ T](0?0:00(:00)?|12:00(:00)? ?AM)$", "")
    # 15 is 00:15 among times such as 115 and 2400, and 15:00 among hours.
    is_hhmm = text.str.contains("^[0-9]{3,4}$").any() & text.str.contains("^[0-9]+$")
    clock = pl.when(is_hhmm).then(text.str.zfill(4)).otherwise(text)
    return pl.when(text.str.contains(_CLOCK_ONLY)).then(day + " " + clock).otherwise(text)


def _times_mark_ends(rows: pl.DataFrame, time: str, source: Source) -> bool:
    if time in ("start", "end"):
        return time == "end"
    if source.options.stamps:
        return source.options.stamps == "end"
    if rows["time"].str.contains(r"[ T]24(:?00){0,2}$").any():
        source.note("assumed_stamps", "has the time 24:00, so each time is taken as its reading's end")
        return True
    source.note("assumed_stamps", "each time is taken as its reading's start; if not, give --stamps end")
    return False


def _with_lengths(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    shift = (pl.col("end_offset") - pl.col("offset")).fill_null(pl.duration())
    seconds = (pl.col("end_wall") - pl.col("wall").dt.truncate("1m") - shift).dt.total_seconds()
    span = pl.col("_span")
    # An end at or after midnight may be written with the date of its start.
    rows = rows.with_columns(_span=pl.when(seconds < 0).then(seconds + 86400).otherwise(seconds) // 60)
    # Utilities write the last minute inside the interval: 14:00 to 14:14.
    minutes = pl.when((span + 1).is_in(READING_MINUTES)).then(span + 1).otherwise(span)
    local = pl.col("start").dt.convert_time_zone(source.zone)
    clock_changes = local.dt.dst_offset() != (local + pl.duration(hours=1)).dt.dst_offset()
    # Across a clock change, the difference of the two clock times is off by an hour.
    crossed = clock_changes & (~minutes.is_in(READING_MINUTES) | ((span == 0) & (span.median() > 1)))
    return rows.with_columns(minutes=pl.when(crossed).then((span - 1) % 60 + 1).otherwise(minutes))


def _find_columns(sheet: Sheet) -> tuple[Header, Positions] | None:
    """The header, and which of its columns hold the times, the value and the rest."""
    for header in sheet.headers():
        # This is our own readings table with a column missing, which gets a clearer error elsewhere.
        if "kw" in header.names and len({"meter", "start", "minutes"} & set(header.names)) > 1:
            return None
        found = _columns_by_heading(header)
        if "value" in found and found.keys() & {"start", "end", "stamp", "day"}:
            return header, found
    return _two_columns(sheet)


def _columns_by_heading(header: Header) -> Positions:
    def matching(pattern: str) -> int | None:
        free = ((at, name) for at, name in enumerate(header.names) if name and at not in found.values())
        return next((at for at, name in free if len(name) < 60 and re.fullmatch(pattern, name)), None)

    found = {
        "meter": header.find(*METER_HEADINGS),
        "day": header.find(*DAY_HEADINGS, "usagestartdate"),
        "end_day": header.find("enddate"),
        "type": header.find(*TYPE_HEADINGS),
        "unit": header.find(*UNIT_HEADINGS),
    }
    for name, pattern in _HEADINGS.items():
        found[name] = matching(pattern)
    found["value"] = next((at for pattern in _VALUES if (at := matching(pattern)) is not None), None)
    value, export = found["value"], found["export"]
    if value is not None and export is not None:
        is_net = header.names[value].startswith("net")
        if is_net or unit_in(header.cells[value]) != unit_in(header.cells[export]):
            del found["export"]
    return {name: at for name, at in found.items() if at is not None}


def _two_columns(sheet: Sheet) -> tuple[Header, Positions] | None:
    """A time and a number, under any headings or none."""
    rows = [Header(one.index, _without_trailing_blanks(one.cells)) for one in sheet.headers()]
    times = parse_times(pl.Series([one.cells[0] for one in rows], dtype=pl.String)).struct.field("wall")
    first = next((at for at, one in enumerate(rows) if times[at] and len(one.cells) == 2), None)
    if first is None or any(len(one.cells) > 2 for one in rows[max(0, first - 1) :]):
        return None
    if not any(
        re.fullmatch(r"(?i)[-+(−]?[0-9., ]+\)?|nan|n/a|", "".join(one.cells[1:])) for one in rows[first:]
    ):
        return None
    while first and times[first - 1]:
        first -= 1
    above = rows[first - 1] if first else None
    header = above if above and len(above.cells) == 2 else Header(rows[first].index - 1, ["", ""])
    role = next(
        (name for name in ("start", "end") if re.fullmatch(_HEADINGS[name], header.names[0][:60])), "stamp"
    )
    return header, {role: 0, "value": 1}


def _without_trailing_blanks(cells: list[str]) -> list[str]:
    return cells[: max(at for at, cell in enumerate(cells) if cell) + 1]
