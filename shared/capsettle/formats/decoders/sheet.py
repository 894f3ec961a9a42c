"""A grid of text cells, whether it came from delimited text, a workbook or JSON."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import BinaryIO

import polars as pl

from capsettle.formats import limits
from capsettle.formats.source import REJECTED, Source


@lru_cache(maxsize=4096)
def _cached_name_key(text: str) -> str:
    return re.sub(r"[\W_]+", "", text.casefold())


def name_key(text: str) -> str:
    """A name without its case, spaces or punctuation, so that `PLC (kW)` matches `plc_kw`."""
    return _cached_name_key(text[: limits.NAME_LENGTH])


@dataclass(frozen=True)
class Header:
    """A row taken as the header. `index` counts from 0. For a file without a header, the cells are blank."""

    index: int
    cells: list[str]

    @cached_property
    def names(self) -> list[str]:
        return [name_key(cell) for cell in self.cells]

    @property
    def row(self) -> int:
        return self.index + 1

    def find(self, *names: str) -> int | None:
        """The position of the first of these names that the header has. Give them as `name_key` would."""
        own = self.names
        return next((own.index(name) for name in names if name in own), None)


@dataclass(frozen=True)
class Sheet:
    """A file's or worksheet's cells, loaded lazily.

    `head` is the first rows. `below` loads every row under a header, with the columns `row`, `0`, `1` and so
    on. `open_csv` opens the raw bytes of a comma-separated file, and is None for any other.
    """

    source: Source
    head: list[list[str]]
    below: Callable[[Header], pl.DataFrame]
    open_csv: Callable[[], BinaryIO] | None = None

    def headers(self) -> Iterator[Header]:
        """Every row that could be the header: titles and notes may stand above it."""
        return (Header(index, cells) for index, cells in enumerate(self.head) if any(cells))

    def above(self, header: Header) -> list[list[str]]:
        return self.head[: max(0, header.index)]

    def columns(
        self, header: Header, positions: Mapping[str, int | None], *, may_repeat: bool = False
    ) -> pl.DataFrame:
        """`row` and these columns under new names, without empty rows or repeats of the header."""
        found = {name: position for name, position in positions.items() if position is not None}
        names = header.names
        for position in found.values():
            if not may_repeat and names[position] and names.count(names[position]) > 1:
                raise self.source.error(
                    "repeated_column", "is in the header twice", header.row, header.cells[position]
                )
        rows = self.below(header)
        first = min(found.values())
        # Trimming every column is slow, so do it only if the first suggests an empty row or a repeated
        # header.
        if may_hold_filler(rows[str(first)], header.cells[first]):
            cells = {at: pl.col(str(at)).str.strip_chars().fill_null("") for at in range(len(names))}
            empty = pl.all_horizontal(cell == "" for cell in cells.values())
            repeat = pl.all_horizontal(cells[at] == header.cells[at] for at in found.values())
            rows = rows.filter(~(empty | repeat if any(header.cells) else empty))
        if is_total_row(rows.tail(1)):
            self.source.note("total_row", "is a total and is left out", rows["row"][-1])
            rows = rows.head(-1)
        kept = [name for name in ("row", REJECTED) if name in rows.columns]
        return rows.select(*kept, **{name: str(position) for name, position in found.items()})


def is_total_row(last: pl.DataFrame) -> bool:
    texts = [cell.strip() for row in last.rows() for cell in row if isinstance(cell, str) and cell.strip()]
    is_sum = all(re.fullmatch(r"[-$(]*[0-9., ]+\)?", text) for text in texts[1:])
    return bool(texts) and name_key(texts[0]) in ("total", "totals", "grandtotal") and is_sum


def may_hold_filler(column: pl.Series, heading: str) -> bool:
    """Whether a column may have a blank or a copy of its heading, going by its first and last in order."""
    if column.has_nulls() or column.is_empty():
        return True
    least, most = str(column.min()), str(column.max())
    may_be_blank = least < "!" or most >= "\xa0"  # Spaces sort before or after all visible ASCII.
    return may_be_blank or (least <= heading <= most and (column == heading).any())


def with_row_numbers(rows: pl.DataFrame, first: int) -> pl.DataFrame:
    return rows.with_columns(row=pl.int_range(first, first + rows.height, dtype=pl.Int64))
