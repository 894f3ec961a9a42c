"""The fast path for a CSV table that is already clean: Polars parses it straight into its types.

It reads a block of lines at a time, so that the whole text is never in memory. On anything unexpected it
gives up, and the tolerant path reads the file instead.
"""

import io
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import BinaryIO

import polars as pl

from capsettle.contracts.columns import Column, Kind, Table
from capsettle.formats import limits
from capsettle.formats.cells.distinct import map_distinct, possible_names
from capsettle.formats.cells.times import parse_iso
from capsettle.formats.decoders.sheet import Header, Sheet, is_total_row, may_hold_filler, with_row_numbers
from capsettle.formats.decoders.text import plain_line_ends
from capsettle.rules.frames.lookup import distinct_values
from capsettle.rules.frames.runs import map_rounds, map_runs, without_long_runs

BLOCK_BYTES = 16 * limits.MIB
_NUMBERS = (Kind.NUMBER, Kind.INTEGER)
_TYPED = (*_NUMBERS, Kind.TIME)
_UNCLEAN_CHARACTERS = ('"', "\0", "\x1a")


class _NotCleanError(Exception):
    pass


class _TimeNotCleanError(_NotCleanError):
    def __init__(self, column: str) -> None:
        self.column = column


def clean_rows(sheet: Sheet, header: Header, table: Table) -> pl.DataFrame | None:
    """A draft with typed numbers, and typed times if they are in ISO form. None if the file is not clean."""
    known = {column.name: column for column in table.columns}
    names = header.cells
    if sheet.open_csv is None or len(set(names) & known.keys()) < len(names):
        return None
    if known[names[0]].kind is not Kind.TEXT:
        return None
    typed = {name: known[name] for name in names if known[name].kind in _TYPED or known[name].coded}
    while True:
        try:
            rows = _all_rows(sheet.open_csv, header, typed)
        except _TimeNotCleanError as error:
            del typed[error.column]
        except (_NotCleanError, pl.exceptions.PolarsError):
            return None
        else:
            break
    coded = (possible_names(rows[name]) for name in typed if typed[name].coded)
    if any(each.str.contains_any(list(_UNCLEAN_CHARACTERS)).any() for each in coded):
        return None
    first_column = rows[:, 0]
    if first_column.has_nulls() or may_hold_filler(possible_names(first_column), names[0]):
        return None
    return None if is_total_row(rows.tail(1)) else rows


def _all_rows(open_csv: Callable[[], BinaryIO], header: Header, typed: dict[str, Column]) -> pl.DataFrame:
    read, blocks = partial(_block_rows, open_csv, header, typed), list(_block_ranges(open_csv))
    if len(blocks) == 1:
        return _concat_blocks(map(read, blocks), header)
    pool = ThreadPoolExecutor(pl.thread_pool_size() + 1)  # One is often waiting for the GIL.
    try:
        return _concat_blocks(pool.map(read, blocks), header)
    finally:
        pool.shutdown(cancel_futures=True)


def _concat_blocks(parts: Iterator[pl.DataFrame], header: Header) -> pl.DataFrame:
    """Number the rows and concatenate the blocks without copying, which would hold the table twice."""
    blocks, last_row = [], header.row
    for part in parts:
        blocks.append(with_row_numbers(part, last_row + 1))
        last_row += part.height
        if last_row > limits.ROWS:
            raise _NotCleanError
    return pl.concat(blocks)


def _block_ranges(open_csv: Callable[[], BinaryIO]) -> Iterator[range]:
    with open_csv() as stream:
        first, size = 0, stream.seek(0, io.SEEK_END)
        while first < size:
            stream.seek(first + BLOCK_BYTES)
            stream.readline()
            end = min(stream.tell(), size)
            yield range(first, end)
            first = end


def _block_rows(
    open_csv: Callable[[], BinaryIO], header: Header, typed: dict[str, Column], block: range
) -> pl.DataFrame:
    with open_csv() as stream:
        stream.seek(block.start)
        data = plain_line_ends(stream.read(len(block)))
    # Scan the bytes only if the block has free text, as the header is. In a number or a time such a character
    # fails to parse, and `clean_rows` checks categorical names at the end.
    has_free_text = not block.start or len(typed) < len(header.cells)
    if has_free_text and any(mark.encode() in data for mark in _UNCLEAN_CHARACTERS):
        raise _NotCleanError
    numbers = {name: column.dtype for name, column in typed.items() if column.kind in _NUMBERS}
    schema = dict.fromkeys(header.cells, pl.String()) | numbers
    skipped = 0 if block.start else header.row
    rows = pl.read_csv(data, has_header=False, schema=schema, skip_lines=skipped, quote_char=None)
    columns = (_convert_column(cells, typed[cells.name]) if cells.name in typed else cells for cells in rows)
    return pl.DataFrame([cells.rechunk() for cells in columns if cells is not None])


def _convert_column(cells: pl.Series, column: Column) -> pl.Series | None:
    if column.coded:
        return map_rounds(cells, lambda names: names.cast(column.dtype))
    if column.kind is Kind.INTEGER and not cells.has_nulls() and cells.len() and cells.min() == cells.max():
        return _constant_column(cells[0], 1 << cells.len().bit_length()).head(cells.len()).alias(cells.name)
    if column.kind is not Kind.TIME:
        return cells
    if column.kept:
        return map_runs(cells, partial(map_distinct, parse=_parse_clean_times))
    _parse_clean_times(distinct_values(without_long_runs(cells)))
    return None


@lru_cache(maxsize=8)
def _constant_column(value: int, length: int) -> pl.Series:
    """Most files have one length of reading and one version, and their blocks can share that memory."""
    return pl.repeat(value, length, dtype=pl.Int64, eager=True)


def _parse_clean_times(texts: pl.Series) -> pl.Series:
    if (instants := parse_iso(texts)) is None:
        raise _TimeNotCleanError(texts.name)
    return instants
