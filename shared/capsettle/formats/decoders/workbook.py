"""An XLSX workbook as sheets of text. It is read as a stream, within limits, and no formula is run."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any

import polars as pl

from capsettle.contracts.findings import InputError
from capsettle.formats import limits
from capsettle.formats.decoders.sheet import Header, Sheet
from capsettle.formats.source import Source
from capsettle.validation.reporting import printable

Grid = list[list[str]]

# A spreadsheet keeps 15 digits; what lies beyond them is noise from binary fractions.
_DIGITS = 15
_DOCTYPES = (b"<!DOCTYPE", b"<\0!\0D\0O\0C\0T\0Y\0P\0E")


def workbook_sheets(data: bytes, source: Source) -> list[Sheet]:
    """The visible sheets that hold anything. Where there are several, each is named `file/sheet`."""
    try:
        _check_parts(data, source)
        grids = {title: grid for title, grid in _read_grids(data, source) if any(grid)}
    except InputError:
        raise
    except Exception:  # openpyxl lets through whatever a damaged part makes its parsers raise.
        raise source.error("bad_workbook", "is a damaged workbook; open it and save it again") from None
    if not grids:
        raise source.error("empty_file", "is empty")
    sheets = []
    for title, grid in grids.items():
        part = replace(source, name=f"{source.name}/{printable(title)}") if len(grids) > 1 else source
        sheets.append(Sheet(part, grid[: limits.HEADER_ROWS], partial(_rows_below, grid, part)))
    return sheets


def _check_parts(data: bytes, source: Source) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if not any(part.filename.startswith("xl/workbook") for part in parts):
            raise source.error("unknown_format", "is a ZIP archive and not an XLSX workbook; unpack it")
        most = limits.UNPACKED_WORKBOOK_BYTES
        if len(parts) > limits.WORKBOOK_PARTS or sum(part.file_size for part in parts) > most:
            raise source.error("too_large", f"unpacks to more than {most // limits.MIB} MiB; save it as CSV")
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise zipfile.BadZipFile
            # Reading stops at the declared size. A part that is really larger then fails its checksum.
            with archive.open(part) as stream:
                content = stream.read(part.file_size + 1)
            if "/media/" not in part.filename and any(mark in content for mark in _DOCTYPES):
                raise source.error("unsafe_xml", "holds XML with a DTD or entities, which is refused")
            # Counting cell tags is a hundred times quicker than parsing the cells.
            if max(content.count(b"<c "), content.count(b"<si>")) > limits.WORKBOOK_CELLS:
                raise _too_many_cells(source)


def _too_many_cells(source: Source) -> InputError:
    return source.error("too_large", f"has more than {limits.WORKBOOK_CELLS:,} cells; save it as CSV")


def _read_grids(data: bytes, source: Source) -> Iterator[tuple[str, Grid]]:
    from openpyxl import load_workbook

    warnings.filterwarnings("ignore", module="openpyxl")
    book = load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    cells_left, text_left = limits.WORKBOOK_CELLS, limits.UNPACKED_WORKBOOK_BYTES
    sheet: Any
    for sheet in book.worksheets:
        if sheet.sheet_state != "visible":
            source.note("ignored_sheet", f"the sheet {printable(sheet.title)} is hidden and is ignored")
            continue
        sheet.reset_dimensions()
        grid: Grid = []
        for cells in sheet.iter_rows():
            texts = [_cell_text(cell) for cell in cells]
            cells_left, text_left = cells_left - max(1, len(texts)), text_left - sum(map(len, texts))
            while texts and not texts[-1]:
                texts.pop()
            if min(cells_left, text_left) < 0 or len(texts) > limits.COLUMNS:
                most = f"{limits.WORKBOOK_CELLS:,} cells or {limits.COLUMNS} columns"
                raise source.error("too_large", f"has more than {most}, or too much text; save it as CSV")
            grid.append(texts)
        yield sheet.title, grid


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None or isinstance(value, str):
        return (value or "").strip()
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        # A format of zeros is how a spreadsheet keeps an account number's leading zeros.
        padded = value == int(value) and re.fullmatch("0{2,30}", cell.number_format or "")
        return f"{value:.{_DIGITS}G}".zfill(len(padded[0]) if padded else 0)
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min  # noqa: DTZ901
    elif isinstance(value, datetime) and value.year <= 1900:
        value -= datetime(1899, 12, 31)  # noqa: DTZ001 - the time 24:00 is kept as day 1
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)


def _rows_below(grid: Grid, source: Source, header: Header) -> pl.DataFrame:
    rows = {number: cells for number, cells in enumerate(grid[header.row :], header.row + 1) if cells}
    if len(rows) * len(header.cells) > limits.WORKBOOK_CELLS:
        raise _too_many_cells(source)
    columns = [
        pl.Series(str(at), ["".join(cells[at : at + 1]) or None for cells in rows.values()], pl.String)
        for at in range(len(header.cells))
    ]
    return pl.DataFrame([*columns, pl.Series("row", list(rows), pl.Int64)])
