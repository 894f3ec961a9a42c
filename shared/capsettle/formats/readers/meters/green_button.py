"""Green Button (ESPI) XML: the energy delivered to each electric meter, less what it sent back.

A feed is a flat list of Atom entries. Their links tie each IntervalBlock to a UsagePoint, which is the meter,
and to a ReadingType, which says what the values measure.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

import polars as pl

from capsettle.contracts.tables import READING_MINUTES
from capsettle.formats import limits
from capsettle.formats.cells.numbers import read_bounded_numbers
from capsettle.formats.decoders.xml_tree import Element
from capsettle.formats.readers import Drafts, text_rows
from capsettle.formats.readers.meters.common.names import with_meters
from capsettle.formats.readers.meters.common.units import as_readings
from capsettle.formats.source import Source, is_rejected
from capsettle.rules.calendar import INSTANT
from capsettle.validation.reporting import plain_time, printable, quoted

_LONGEST_LINK = 1000
_COLUMNS = ("meter", "flow", "unit", "epoch", "seconds", "value", "estimated")
_READING_KEY = ["meter", "start", "minutes"]
_FLOW, _VALUE = pl.col("flow"), pl.col("value")
_EARLIEST, _LATEST = ((year - 1970) * 365 * 86400 for year in limits.YEARS)


class Flow(StrEnum):
    DELIVERED = "1"
    NET = "4"
    RECEIVED = "19"


# The codes of NAESB REQ.21, besides those of `Flow`.
_UOM_WATT_HOURS, _UOM_WATTS = "72", "38"
_ELECTRICITY_SERVICE = "0"
_GAS_COMMODITIES = ("7", "8")
_NO_FLOW_DIRECTION = "0"
_UNITS = {_UOM_WATT_HOURS: "Wh", _UOM_WATTS: "W"}
_SERVICES = {"1": "gas", "2": "water"}
_OTHER_UNITS = {"169": "gas, in therms", "119": "gas, in cubic feet", "42": "cubic metres", "73": "VArh"}
_RUNNING_TOTALS = ("1", "2", "3", "9")
_ESTIMATED_QUALITIES = ("8", "9", "12")
_PEAK_QUALIFIERS = ("8", "9")
_NUMBER = re.compile(r"[+-]?[0-9]{1,25}(\.[0-9]{0,25})?")
_KILO = 3


@dataclass(frozen=True, eq=False)
class Entry:
    """An Atom entry's ESPI resource, and its links without the server's address."""

    resource: Element
    own: str
    others: tuple[str, ...]

    def owner_links(self) -> list[str]:
        """The links that could lead to its owner: its own path, each parent of that, and its other links."""
        parts = self.own.split("/")
        return [*("/".join(parts[:count]) for count in range(len(parts), 0, -1)), *self.others]


@dataclass(frozen=True)
class Channel:
    """One series of readings. `service` and `reading_type` are None if the feed lacks them."""

    meter: str | None
    service: Element | None
    reading_type: Element | None
    blocks: list[Element]


class _Index:
    def __init__(self, entries: list[Entry]) -> None:
        self.entries = entries
        self.by_link: dict[str, set[Entry]] = defaultdict(set)
        for entry in entries:
            for link in filter(None, (entry.own, *entry.others)):
                self.by_link[link].add(entry)

    def owner_of(self, entry: Entry, what: str, source: Source) -> Entry | None:
        if len(self.entries) <= 1:
            return next(iter(self.entries), None)
        for link in entry.owner_links():
            if len(found := self.by_link.get(link, ())) == 1:
                return next(iter(found))
        message = f"has several of {what}, and no link says which one this belongs to"
        raise source.error("bad_link", message, entry.resource.line)


@dataclass(frozen=True)
class ReadingType:
    """A value times ten to the `power` is in `unit`."""

    flow: str
    unit: str
    power: int
    seconds: str | None
    quality: str | None

    def scale(self, value: str | None) -> str | None:
        if value is None or _NUMBER.fullmatch(value):
            return value and f"{value}e{self.power}"
        # Make any other number unreadable, or the tolerant parser might accept it without the multiplier.
        return f"{value} (×10^{self.power})" if re.search("[0-9]", value) else value


def read(root: Element, source: Source) -> Drafts | None:
    if root.name not in ("feed", "entry"):
        return None
    found = list(_find_channels(root, source))
    if not found:
        raise source.error("unknown_format", "is an Atom feed without Green Button interval readings")
    load_channels = [(channel, kind) for channel in found if (kind := _parse_reading_type(channel, source))]
    # A meter's channels of power count only if it has none of energy.
    with_energy = {channel.meter for channel, kind in load_channels if kind.unit.endswith("h")}
    records = (
        record
        for channel, kind in load_channels
        if kind.unit.endswith("h") or channel.meter not in with_energy
        for record in _records(channel, kind)
    )
    rows = read_bounded_numbers(with_meters(text_rows(records, *_COLUMNS), source), source, "value")
    rows = _net_of_received(_with_times(rows, source), source)
    return Drafts("green_button", {"readings": as_readings(rows, source)})


def _records(channel: Channel, kind: ReadingType) -> Iterator[dict[str, str | int | None]]:
    for block in channel.blocks:
        for reading in block.all("IntervalReading"):
            qualities = [one.text("quality") for one in reading.all("ReadingQuality")] or [kind.quality]
            yield {
                "row": reading.line,
                "meter": channel.meter,
                "flow": kind.flow,
                "unit": kind.unit,
                "epoch": reading.text("timePeriod", "start"),
                "seconds": reading.text("timePeriod", "duration") or kind.seconds,
                "value": kind.scale(reading.text("value")),
                "estimated": str(any(quality in _ESTIMATED_QUALITIES for quality in qualities)),
            }


def _with_times(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    epoch, seconds = (
        pl.col(name).str.replace(r"\.[0-9]*$", "").cast(pl.Int64, strict=False)
        for name in ("epoch", "seconds")
    )
    start = pl.from_epoch(pl.when(epoch.is_between(_EARLIEST, _LATEST)).then(epoch)).dt.replace_time_zone(
        "UTC"
    )
    # Some utilities write a quarter of an hour as 899 seconds.
    minutes = pl.when(seconds.is_between(0, 10**9)).then((seconds + 1) // 60)
    rows = source.reject(
        rows.with_columns(start=start.cast(INSTANT), minutes=minutes),
        pl.col("start").is_null() | pl.col("minutes").is_null(),
        "bad_time",
        "timePeriod",
        lambda row: (
            f"{quoted(row['epoch'] or '')} and {quoted(row['seconds'] or '')} must be numbers of seconds"
        ),
    )
    is_usable = pl.col("minutes").is_in(READING_MINUTES)
    if not rows.select(is_usable.any()).item():
        return rows
    message = "is left out: only readings of 1, 5, 15, 30 or 60 minutes can be settled"
    return source.leave_out(rows, ~is_usable, "wrong_length", "duration", message)


def _net_of_received(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Use a net reading where there is one, and otherwise subtract the received energy from the delivered."""
    has_net = ((_FLOW == Flow.NET) & _VALUE.is_not_null()).any().over(_READING_KEY)
    rows = rows.filter((_FLOW == Flow.NET) | ~has_net | is_rejected(rows))
    if not (rows["flow"] == Flow.RECEIVED).any():
        return rows
    is_received = _FLOW == Flow.RECEIVED
    received = _VALUE.abs().filter(is_received)
    rows = source.reject(
        rows,
        (received.min() != received.max()).over(_READING_KEY)
        | (is_rejected(rows).any().over(_READING_KEY) & ~is_rejected(rows)),
        "conflict",
        "value",
        lambda row: (
            f"the energy received at {plain_time(row['start'])} is unreadable, or given twice and differs"
        ),
    )
    rows = rows.with_columns(
        _back=received.max().over(_READING_KEY), _alone=is_received.all().over(_READING_KEY)
    )
    lacks = is_received.any().over("meter") & (_FLOW == Flow.DELIVERED) & pl.col("_back").is_null()
    for wrong, outcome in (
        (pl.col("_alone"), "received but none delivered, so there is no reading"),
        (lacks, "delivered but none received, so nothing is netted"),
    ):
        source.note_rows(
            rows.filter(wrong, ~is_rejected(rows)).unique("meter", keep="first", maintain_order=True),
            "one_direction",
            None,
            lambda row, outcome=outcome: (  # type: ignore[misc]
                f"at {plain_time(row['start'])}, {printable(row['meter'])} first has energy {outcome}"
            ),
        )
    return rows.filter(~is_received | is_rejected(rows)).with_columns(_VALUE - pl.col("_back").fill_null(0))


def _find_channels(root: Element, source: Source) -> Iterator[Channel]:
    points, series, types = (
        _Index(list(_entries(root, name))) for name in ("UsagePoint", "MeterReading", "ReadingType")
    )
    blocks: dict[Entry, list[Element]] = defaultdict(list)
    for block in _entries(root, "IntervalBlock"):
        blocks[series.owner_of(block, "MeterReading", source) or block].append(block.resource)
    names = _meter_names(points.entries)
    for owner, owned in blocks.items():
        point, kind = (
            points.owner_of(owner, "UsagePoint", source),
            types.owner_of(owner, "ReadingType", source),
        )
        meter, service = (names[point], point.resource) if point else (None, None)
        yield Channel(meter, service, kind.resource if kind else None, owned)


def _entries(root: Element, name: str) -> Iterable[Entry]:
    seen = set()
    for entry in root.anywhere("entry"):
        links = [
            (link.attributes.get("rel"), _link_path(link.attributes.get("href", "")))
            for link in entry.all("link")
        ]
        own = next((path for relation, path in links if relation == "self"), "")
        others = tuple(path for relation, path in links if relation != "self")[:100]
        for resource in entry.anywhere(name):
            # A batch may repeat a meter's entries with each of its blocks.
            identity = (own, others, *((child.name, child.content) for child in resource.children))
            if name == "IntervalBlock" or not own or identity not in seen:
                seen.add(identity)
                yield Entry(resource, own, others)


def _link_path(href: str) -> str:
    return href[:_LONGEST_LINK].strip().rpartition("/resource/")[2].strip("/")


def _meter_names(points: list[Entry]) -> dict[Entry, str | None]:
    """A usage point's id; or its whole path, where two customers have the same id."""
    ids = Counter(path.rpartition("/")[2] for path in {point.own for point in points})
    names: dict[Entry, str | None] = {}
    for point in points:
        point_id = point.own.rpartition("/")[2]
        names[point] = (point_id if ids[point_id] == 1 else point.own) or None
    return names


def _parse_reading_type(channel: Channel, source: Source) -> ReadingType | None:
    """None, with a finding that says why, if the channel is not electric load."""
    element = channel.reading_type or Element("", channel.blocks[0].line, {}, [])
    if reason := _reason_not_load(channel, element):
        meter = f"meter {printable(channel.meter)}" if channel.meter else "the meter"
        source.note("not_load", f"readings of {meter} are left out: {reason}", element.line)
        return None
    power, unit = element.text("powerOfTenMultiplier") or "0", _UNITS.get(element.text("uom") or "")
    if not re.fullmatch("[+-]?[0-9]{1,2}", power):
        raise source.error(
            "bad_value", f"{quoted(power)} is not a power of ten", element.line, "powerOfTenMultiplier"
        )
    if not (named := f"k{unit}" if unit else source.options.unit):
        raise source.error("needs_option", "has no ReadingType with a unit; give --unit", element.line)
    return ReadingType(
        _flow(element),
        named,
        int(power) - (_KILO if unit else 0),
        element.text("intervalLength"),
        element.text("defaultQuality"),
    )


def _flow(element: Element) -> str:
    flow = element.text("flowDirection")
    return Flow.DELIVERED.value if flow in (None, _NO_FLOW_DIRECTION) else str(flow)


def _reason_not_load(channel: Channel, element: Element) -> str | None:
    service = channel.service.text("ServiceCategory", "kind") if channel.service else None
    if service not in (None, _ELECTRICITY_SERVICE):
        return f"it measures {_SERVICES.get(str(service), 'another service')}, which is not electric load"
    if (uom := element.text("uom")) and uom not in _UNITS:
        return (
            f"they measure {_OTHER_UNITS.get(uom, f'in unit {printable(uom)}')}, which is not electric load"
        )
    if element.text("commodity") in _GAS_COMMODITIES:
        return "they measure gas, which is not electric load"
    if _flow(element) not in list(Flow):
        return f"their flow direction {quoted(_flow(element))} is not 1 (delivered), 4 (net) or 19 (received)"
    if uom == _UOM_WATTS and element.text("dataQualifier") in _PEAK_QUALIFIERS:
        return "they are peak demands, not averages"
    if element.text("accumulationBehaviour") in _RUNNING_TOTALS and _is_monotonic(channel):
        return "they are a register's running totals, not the use in each interval"
    return None


def _is_monotonic(channel: Channel) -> bool:
    texts = (one.text("value") or "" for block in channel.blocks for one in block.all("IntervalReading"))
    values = [float(text) for text in texts if _NUMBER.fullmatch(text)]
    steps = [late - early for early, late in pairwise(values)]
    return all(step >= 0 for step in steps) or all(step <= 0 for step in steps)
