"""Delimited text as a sheet.

Polars reads a regular file. An irregular one goes to the slower `csv` module, which can say which row is
wrong.
"""

import csv
import io
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import polars as pl

from capsettle.formats import limits
from capsettle.formats.decoders.sheet import Header, Sheet, with_row_numbers
from capsettle.formats.source import Source

# If two separators fit equally well the earlier wins, since a comma may also be part of a number.
_SEPARATORS = "\t;|,"
HEAD_BYTES = 2**17
_BATCH_ROWS = 50_000


def text_sheet(data: bytes, source: Source) -> Sheet:
    lines = data[:HEAD_BYTES].split(b"\n", limits.HEADER_ROWS)[: limits.HEADER_ROWS]
    top = [line.decode(errors="ignore") + "\n" for line in lines]
    heads = {
        candidate: _split_head(top, candidate)
        for candidate in _SEPARATORS
        if any(candidate in line for line in top)
    }
    separator = max(
        heads, key=lambda candidate: sum(len(cells[1:]) for cells in heads[candidate]), default=","
    )
    head = heads.get(separator) or _split_head(top, separator)
    if any(len(cells) > limits.COLUMNS for cells in head):
        raise source.error("too_large", f"has more than {limits.COLUMNS} columns")
    source = replace(source, separator=separator)
    open_csv = partial(io.BytesIO, data) if separator == "," else None
    return Sheet(source, head, partial(_rows_below, data, separator, source), open_csv)


def _has_more_rows(data: bytes, most: int) -> bool:
    return len(data) > most and data.count(b"\n") > most


def _split_head(lines: list[str], separator: str) -> list[list[str]]:
    head: list[list[str]] = []
    with suppress(csv.Error):
        for cells in csv.reader(lines, delimiter=separator, skipinitialspace=True):
            head.append([cell.strip() for cell in cells])
    return head


def _rows_below(data: bytes, separator: str, source: Source, header: Header) -> pl.DataFrame:
    schema = pl.Schema({str(position): pl.String for position in range(len(header.cells))})
    most_rows = min(limits.ROWS, limits.CELLS // len(schema))
    if _has_more_rows(data, most_rows):
        raise source.error("too_large", f"has more than {most_rows:,} rows; split it")
    rows = _read_regular(data, separator, schema, header.row)
    if rows is not None:
        return with_row_numbers(rows, header.row + 1)
    records = islice(_records(data, separator, source), header.row, None)
    rows = with_row_numbers(_read_irregular(records, schema), header.row + 1)
    return source.reject(
        rows,
        pl.col("width").cast(pl.Int64) > len(schema),
        "too_many_values",
        None,
        lambda row: (
            f"has {row['width']} values for {len(schema)} columns; quote any that holds '{separator}'"
        ),
    ).drop("width")


def _read_regular(data: bytes, separator: str, schema: pl.Schema, skipped: int) -> pl.DataFrame | None:
    """The rows, or None unless each is on one line and has no more values than the header."""
    has_quotes = b'"' in data
    if has_quotes and f'{separator} "'.encode() in data:
        return None
    try:
        rows = pl.read_csv(data, has_header=False, separator=separator, schema=schema, skip_lines=skipped)
    except pl.exceptions.PolarsError:
        return None
    if has_quotes and skipped + rows.height != data.count(b"\n") + (not data.endswith(b"\n")):
        return None
    return rows


def _records(data: bytes, separator: str, source: Source) -> Iterator[list[str]]:
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    row = 1
    try:
        for cells in csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True):
            yield cells
            row += 1
    except csv.Error:
        raise source.error("bad_quotes", "has a misplaced or unclosed quote, or a huge value", row) from None


def _read_irregular(records: Iterator[list[str]], schema: pl.Schema) -> pl.DataFrame:
    size, with_width = len(schema), pl.Schema({**schema, "width": pl.String()})

    def pad_or_trim(cells: list[str]) -> list[str]:
        width = len(cells) if "".join(cells[size:]).strip() else size
        return [*cells[:size], *[""] * (size - len(cells)), str(width)]

    batches = [pl.DataFrame(schema=with_width)]
    while batch := [pad_or_trim(cells) for cells in islice(records, _BATCH_ROWS)]:
        batches.append(pl.DataFrame(batch, schema=with_width, orient="row"))
    return pl.concat(batches).select(pl.all().replace("", None))
