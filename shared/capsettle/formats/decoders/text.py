"""From bytes in any encoding that people save, to UTF-8 with plain line ends."""

import codecs
import re
from contextlib import suppress

from capsettle.formats.source import Source

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARATION = re.compile(
    rb"""<\?xml[^>]{0,60}encoding=["']((?:iso|windows|cp|shift|gb|euc)[\w-]{0,20})""", re.I
)
_UNDECODED_BYTES = re.compile("[\udc80-\udcff]+")


def as_utf8(data: bytes, source: Source) -> bytes:
    if wide := _wide_encoding(data):
        try:
            data = data.decode(wide).encode()
        except UnicodeError:
            raise source.error("bad_encoding", f"begins as {wide.upper()} text but is damaged") from None
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\0" in data:
        raise source.error("unknown_format", "is not text, XML or an XLSX workbook")
    if not data.isascii():
        data = _from_declared_encoding(data) or _from_utf8_or_windows(data, source)
    return plain_line_ends(data).removesuffix(b"\x1a")


def plain_line_ends(data: bytes) -> bytes:
    if b"\r" not in data:
        return data
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, known by a byte order mark or by a zero in every other byte."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2].count(0), data[1:200:2].count(0)
    if max(even, odd) > len(data[:200]) / 4 > 2 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _from_declared_encoding(data: bytes) -> bytes | None:
    """XML in the encoding that it declares. An editor may have saved it as UTF-8 and left the declaration."""
    if declared := _DECLARATION.match(data):
        for encoding in ("utf-8", declared[1].decode()):
            with suppress(UnicodeError, LookupError):
                return data.decode(encoding).encode()
    return None


def _from_utf8_or_windows(data: bytes, source: Source) -> bytes:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        row = data.count(b"\n", 0, error.start) + 1
    else:
        return data
    try:
        # Decode only the invalid bytes as Windows-1252, since such rows may have been pasted into a UTF-8
        # file.
        text = data.decode("utf-8", "surrogateescape")
        text = _UNDECODED_BYTES.sub(
            lambda found: found[0].encode("utf-8", "surrogateescape").decode("cp1252"), text
        )
    except UnicodeDecodeError:
        raise source.error(
            "bad_encoding", "is neither UTF-8 nor Windows-1252; save it as UTF-8", row
        ) from None
    source.note("assumed_encoding", "is not UTF-8, so it was read as Windows-1252", row)
    return text.encode()
