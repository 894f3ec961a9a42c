"""Choosing the decoder and the reader for a file, by its content."""

import codecs
import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import BinaryIO

from capsettle.contracts.findings import InputError
from capsettle.contracts.tables import READINGS
from capsettle.formats import balancing_ratios, limits
from capsettle.formats.decoders.delimited import HEAD_BYTES, text_sheet
from capsettle.formats.decoders.json_rows import json_sheet
from capsettle.formats.decoders.sheet import Sheet
from capsettle.formats.decoders.text import as_utf8, plain_line_ends
from capsettle.formats.decoders.workbook import workbook_sheets
from capsettle.formats.decoders.xml_tree import Element, parse_xml
from capsettle.formats.readers import Drafts, case_table
from capsettle.formats.readers.meters import (
    dr_hub_meters,
    green_button,
    hour_ending,
    interval_list,
    power_meter,
)
from capsettle.formats.readers.pjm import data_miner, dr_hub_events, dr_hub_registrations, postings
from capsettle.formats.source import Source
from capsettle.validation.reporting import printable, quoted

XmlReader = Callable[[Element, Source], Drafts | None]
SheetReader = Callable[[Sheet], Drafts | None]

# Readers are tried in order, and the first to accept a file reads it. List the specific before the general.
_XML_READERS: tuple[XmlReader, ...] = (
    postings.read,
    dr_hub_meters.read,
    dr_hub_registrations.read,
    dr_hub_events.read,
    power_meter.read,
    green_button.read,
)
_TABLE_SHEET_READERS: tuple[SheetReader, ...] = (case_table.read, balancing_ratios.read, data_miner.read)
_METER_SHEET_READERS: tuple[SheetReader, ...] = (hour_ending.read, interval_list.read)

_UNSUPPORTED_SIGNATURES = {
    b"\xd0\xcf\x11\xe0": "is an XLS or password-protected workbook; save it as XLSX or CSV",
    b"%PDF": "is a PDF; export the data as CSV, XLSX or XML",
    b"\x1f\x8b": "is compressed with gzip; unpack it",
}
_SNIFFED_BYTES = 4096


def recognise(data: bytes | Path, source: Source) -> list[tuple[Source, Drafts]]:
    """The drafts in a file, or in each sheet of a workbook."""
    if isinstance(data, Path):
        if sheet := _sheet_on_disk(data, source):
            return _read_sheets([sheet])
        data = file_bytes(data)
    _check_size(len(data), source)
    if data.startswith(b"PK\x03\x04"):
        return _read_sheets(workbook_sheets(data, source))
    for signature, message in _UNSUPPORTED_SIGNATURES.items():
        if data.startswith(signature):
            raise source.error("unknown_format", message)
    data = as_utf8(data, source)
    opening = data[:_SNIFFED_BYTES].lstrip().lower()
    if opening.startswith((b"<!doctype html", b"<html")):
        raise source.error("unknown_format", "is a web page, perhaps a login or error page, and not data")
    if opening.startswith(b"<"):
        return [(source, _read_xml(parse_xml(data, source), source))]
    is_json = re.match(rb'\{|\[\s*([]{["0-9]|$)', opening)
    return _read_sheets([json_sheet(data, source) if is_json else text_sheet(data, source)])


def _sheet_on_disk(path: Path, source: Source) -> Sheet | None:
    """A long ASCII CSV file as a sheet that loads the whole text only if a reader asks for it."""
    head = file_bytes(path, most=HEAD_BYTES)
    text = head.removeprefix(codecs.BOM_UTF8)
    if len(head) < HEAD_BYTES or not re.match(rb"\w+,", text) or not text.isascii() or b"\0" in text:
        return None
    sheet = text_sheet(plain_line_ends(text), source)
    whole = cache(lambda: text_sheet(as_utf8(file_bytes(path), source), source))
    open_csv = (lambda: path.open("rb")) if sheet.open_csv else None
    return replace(sheet, below=lambda header: whole().below(header), open_csv=open_csv)


def _read_xml(root: Element, source: Source) -> Drafts:
    for read in _XML_READERS:
        if drafts := read(root, source):
            return drafts
    raise source.error(
        "unknown_format", f"is XML of no format that is known; its root is {quoted(root.name)}"
    )


def _read_sheets(sheets: list[Sheet]) -> list[tuple[Source, Drafts]]:
    found: list[tuple[Source, Drafts]] = []
    unknown: list[InputError] = []
    for sheet in sheets:
        if drafts := _read_sheet(sheet):
            found.append((sheet.source, drafts))
            continue
        error = case_table.unrecognised_sheet_error(sheet)
        if case_table.table_named(sheet.source.name):
            raise error
        unknown.append(error)
        sheet.source.note("ignored_sheet", f"is ignored: it {error.problems[0].message}")
    if not found:
        raise InputError([problem for error in unknown for problem in error.problems])
    return found


def _read_sheet(sheet: Sheet) -> Drafts | None:
    readers = _TABLE_SHEET_READERS
    # Any times beside numbers can pass for meter data, so a file named after another table is not tried.
    if case_table.table_named(sheet.source.name) in (None, READINGS):
        readers += _METER_SHEET_READERS
    for read in readers:
        if drafts := read(sheet):
            return drafts
    return None


def file_bytes(path: Path, most: int = -1) -> bytes:
    """A file's bytes; one over the limit is refused before it is read."""
    source = Source(printable(path.name))
    try:
        _check_size(path.stat().st_size, source)
        with path.open("rb") as stream:
            return stream.read(most)
    except OSError as error:
        raise source.error("unreadable", f"cannot be read: {error.strerror}") from None


def stream_bytes(stream: BinaryIO) -> bytes:
    """A stream's bytes, up to just past the limit, where `recognise` refuses them."""
    data = bytearray()
    while len(data) <= limits.TEXT_BYTES and (chunk := stream.read(limits.MIB)):
        data += chunk
    return bytes(data)


def _check_size(size: int, source: Source) -> None:
    if size > limits.TEXT_BYTES:
        raise source.error(
            "too_large", f"is over the limit of {limits.TEXT_BYTES // limits.MIB:,} MiB; split it"
        )
