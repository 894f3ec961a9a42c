"""Which reader a file belongs to."""

from pathlib import Path
from typing import BinaryIO

from capsettle.formats import limits
from capsettle.formats.decoding import as_utf8
from capsettle.formats.delimited import text_sheet
from capsettle.formats.json_rows import json_sheet
from capsettle.formats.readers import Drafts, case_table
from capsettle.formats.source import Source, printable


def recognise(data: bytes, source: Source) -> list[tuple[Source, Drafts]]:
    _within_limit(len(data), source)
    data = as_utf8(data, source)
    sheet = json_sheet(data, source) if data[:100].lstrip()[:1] in (b"[", b"{") else text_sheet(data, source)
    if drafts := case_table.read(sheet):
        return [(sheet.source, drafts)]
    raise case_table.why_not(sheet)


def file_bytes(path: Path) -> bytes:
    """A file's bytes; one over the limit is refused before it is read."""
    source = Source(printable(path.name))
    try:
        _within_limit(path.stat().st_size, source)
        return path.read_bytes()
    except OSError as error:
        raise source.error("unreadable", f"cannot be read: {error.strerror}") from None


def stream_bytes(stream: BinaryIO) -> bytes:
    """A stream's bytes, up to just past the limit, where `recognise` refuses them."""
    data = bytearray()
    while len(data) <= limits.TEXT_BYTES and (chunk := stream.read(limits.MIB)):
        data += chunk
    return bytes(data)


def _within_limit(size: int, source: Source) -> None:
    if size > limits.TEXT_BYTES:
        raise source.error(
            "too_large", f"is over the limit of {limits.TEXT_BYTES // limits.MIB:,} MiB; split it"
        )
