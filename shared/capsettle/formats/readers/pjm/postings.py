"""Emergency Procedures postings, with PJM's guidance on the PAIs that they triggered."""

from collections.abc import Iterator

import polars as pl

from capsettle.formats.cells.action_names import is_harmless, settling_action
from capsettle.formats.cells.local_time import read_times
from capsettle.formats.cells.words import area_named, flag_named, parse_flags
from capsettle.formats.decoders.xml_tree import Element
from capsettle.formats.readers import Drafts, text_rows
from capsettle.formats.source import REJECTED, Source, is_rejected
from capsettle.rules.tariff import DECLARED_PAI
from capsettle.validation.reporting import printable, quoted

Record = dict[str, str | int | None]

# Only a posting of these priorities, or of none, could bear on settlement.
IS_GRAVE = pl.col("priority").str.to_lowercase().is_in(["action", "warning"]).fill_null(True)
_TIMES = ("start", "end", "cancelled", "released")
_COLUMNS = ("posting", "type", "priority", "drill", "region", "area", "action", *_TIMES)
_START, _END, _DRILL = pl.col("start"), pl.col("end"), pl.col("drill")


def read(root: Element, source: Source) -> Drafts | None:
    if not is_feed(root):
        return None
    return Drafts("postings", {"actions": actions_of(posting_rows(root, source), source)})


def is_feed(root: Element) -> bool:
    return root.name in ("emergencyprocedures", "emergencymessage")


def posting_rows(root: Element, source: Source) -> pl.DataFrame:
    """A row for each posting and region, whose `end` allows for cancellations and releases.

    `action` and `area` are null where `type` and `region` are not known.
    """
    records = [one for message in root.anywhere("EmergencyMessage") for one in _region_records(message)]
    rows = text_rows([*records, *_pai_guidance_records(root, records)], *_COLUMNS)
    for name in _TIMES:
        rows = read_times(rows, name, source)
    rows = rows.with_columns(parse_flags(_DRILL))
    rows = source.reject(rows, _DRILL.is_null(), "bad_value", "pjmDrill", "is not true or false")
    rows = source.reject(
        rows, _START.is_null() & ~is_rejected(rows), "blank", "effectiveStartTime", "is blank"
    )

    # A region is released when the last of its lead times is.
    place, released = ["posting", "type", "region", "start"], pl.col("released")
    last_release = pl.when(released.is_not_null().all()).then(released.max()).over("row", *place)
    rows = rows.with_columns(end=pl.min_horizontal(_END, "cancelled", last_release))
    end = pl.when(_END.max() < _START).then(_START).otherwise(_END.max()).over(place)
    rows = rows.with_columns(end=end, cancelled=pl.col("cancelled").max().over(place))
    rows = rows.with_columns(is_rejected(rows).any().over(place).alias(REJECTED))
    return rows.unique(place, keep="first", maintain_order=True).drop("released")


def actions_of(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """The rows that are actions. Any other row that could have affected settlement gets a finding."""
    rows = source.leave_out(
        rows, _DRILL, "drill", None, lambda row: f"{printable(row['type'])} is a drill and declares nothing"
    )
    rows = source.leave_out(
        rows,
        pl.col("action").is_null() & IS_GRAVE,
        "unknown_action",
        "messageType",
        lambda row: f"{quoted(row['type'] or '')} is not a known action, so it declares nothing",
    )
    rows = source.leave_out(
        rows.filter(pl.col("action").is_not_null() | pl.col(REJECTED)),
        pl.col("area").is_null(),
        "unknown_area",
        "regionName",
        lambda row: (
            f"{quoted(row['region'] or '')} is not a known area, so {row['action']} there is left out"
        ),
    )
    return rows.filter(_START.ne_missing(_END) | pl.col(REJECTED))


def _region_records(message: Element) -> Iterator[Record]:
    kind = message.text("messageType") or ""
    times = "effective" if message.text("effectiveStartTime") else "applicable"
    shared = {
        "posting": message.text("messageId"),
        "type": kind,
        "action": settling_action(kind) or (printable(kind) if is_harmless(kind) else None),
        "priority": message.text("priority"),
        "drill": message.text("pjmDrill") or "false",
        "start": message.text(f"{times}StartTime") or message.text("postedTimestamp"),
        "end": message.text("effectiveEndTime") or message.text(f"{times}EndTime"),
        "cancelled": message.text("canceledTimestamp"),
    }
    for region in message.all("Region") or [message]:
        name = region.text("regionName")
        place = {"row": region.line, "region": name, "area": area_named(name or "")}
        releases = [detail.text("canceledTimestamp") for detail in region.all("LoadManagementDetail")]
        for released in releases or [None]:
            yield {**shared, **place, "released": released}


def _pai_guidance_records(root: Element, records: list[Record]) -> Iterator[Record]:
    messages = {one["posting"]: one for one in records}
    only_drills = bool(records) and all(flag_named(str(one["drill"])) for one in records)
    for zone in root.anywhere("ZonalDetails"):
        name, message = zone.text("zoneName"), messages.get(zone.text("messageId") or "", {})
        end = zone.text("effectiveEndTime")
        yield {
            "row": zone.line,
            "posting": zone.text("messageId"),
            "type": DECLARED_PAI,
            "action": DECLARED_PAI,
            "drill": message.get("drill") or str(only_drills),
            "region": name,
            "area": area_named(name or ""),
            "start": zone.text("effectiveStartTime"),
            "end": end or message.get("end"),
            "cancelled": None if end else message.get("cancelled"),
        }
