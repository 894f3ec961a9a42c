"""Which columns of a list of intervals hold the times and the value."""

import re

import polars as pl

from capsettle.formats.cells.times import parse_times
from capsettle.formats.meters.load_types import TYPE_HEADINGS
from capsettle.formats.meters.names import METER_HEADINGS
from capsettle.formats.meters.units import UNIT_HEADINGS, unit_in
from capsettle.formats.readers.hour_ending import DAY_HEADINGS
from capsettle.formats.sheet import Header, Sheet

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


def find_columns(sheet: Sheet) -> tuple[Header, Positions] | None:
    for header in sheet.headers():
        # That is the table of a case with a column missing, which deserves its own error.
        if "kw" in header.names and len({"meter", "start", "minutes"} & set(header.names)) > 1:
            return None
        found = _by_heading(header)
        if "value" in found and found.keys() & {"start", "end", "stamp", "day"}:
            return header, found
    return _two_columns(sheet)


def _by_heading(header: Header) -> Positions:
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
    rows = [Header(one.index, _trimmed(one.cells)) for one in sheet.headers()]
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


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max(at for at, cell in enumerate(cells) if cell) + 1]
