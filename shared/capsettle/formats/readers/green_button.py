"""Green Button (ESPI) XML: the energy delivered to each electric meter, less what it sent back."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.tables import READING_MINUTES
from capsettle.formats import limits
from capsettle.formats.meters.names import with_meters
from capsettle.formats.meters.units import as_readings, with_values
from capsettle.formats.readers import Drafts, text_rows
from capsettle.formats.readers.green_button_links import Channel, channels
from capsettle.formats.readers.green_button_types import Flow, ReadingType, reading_type
from capsettle.formats.source import Source, is_rejected, plain_time, printable, quoted
from capsettle.formats.xml_tree import Element
from capsettle.rules.calendar import INSTANT

_ESTIMATED = ("8", "9", "12")
_COLUMNS = ("meter", "flow", "unit", "epoch", "seconds", "value", "estimated")
_READING = ["meter", "start", "minutes"]
_FLOW, _VALUE = pl.col("flow"), pl.col("value")
_EARLIEST, _LATEST = ((year - 1970) * 365 * 86400 for year in limits.YEARS)


def read(root: Element, source: Source) -> Drafts | None:
    if root.name not in ("feed", "entry"):
        return None
    found = list(channels(root, source))
    if not found:
        raise source.error("unknown_format", "is an Atom feed without Green Button interval readings")
    typed = [(channel, kind) for channel in found if (kind := reading_type(channel, source))]
    with_energy = {channel.meter for channel, kind in typed if kind.unit.endswith("h")}
    records = (
        record
        for channel, kind in typed
        if kind.unit.endswith("h") or channel.meter not in with_energy
        for record in _records(channel, kind)
    )
    rows = with_values(with_meters(text_rows(records, *_COLUMNS), source), source, "value")
    return Drafts("green_button", {"readings": as_readings(_netted(_timed(rows, source), source), source)})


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
                "value": kind.scaled(reading.text("value")),
                "estimated": str(any(quality in _ESTIMATED for quality in qualities)),
            }


def _timed(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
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


def _netted(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    has_net = ((_FLOW == Flow.NET) & _VALUE.is_not_null()).any().over(_READING)
    rows = rows.filter((_FLOW == Flow.NET) | ~has_net | is_rejected(rows))
    if not (rows["flow"] == Flow.RECEIVED).any():
        return rows
    is_received = _FLOW == Flow.RECEIVED
    sent_back = _VALUE.abs().filter(is_received)
    rows = source.reject(
        rows,
        (sent_back.min() != sent_back.max()).over(_READING)
        | (is_rejected(rows).any().over(_READING) & ~is_rejected(rows)),
        "conflict",
        "value",
        lambda row: (
            f"the energy received at {plain_time(row['start'])} is unreadable, or given twice and differs"
        ),
    )
    rows = rows.with_columns(_back=sent_back.max().over(_READING), _alone=is_received.all().over(_READING))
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
