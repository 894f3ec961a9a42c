"""How a table is described: its columns, their kinds, and what identifies a fact."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import polars as pl

from capsettle.rules.calendar import INSTANT
from capsettle.rules.exact import EXACT

# Larger than anything on the grid.
MAXIMUM_MAGNITUDE = 10**9


class Kind(Enum):
    TEXT = auto()
    AREA = auto()
    CHOICE = auto()
    DELIVERY_YEAR = auto()
    NUMBER = auto()
    INTEGER = auto()
    FLAG = auto()
    DAY = auto()
    TIME = auto()


_DTYPES: dict[Kind, pl.DataType] = {
    Kind.NUMBER: EXACT,
    Kind.INTEGER: pl.Int64(),
    Kind.FLAG: pl.Boolean(),
    Kind.DAY: pl.Date(),
    Kind.TIME: INSTANT,
}
_CODED = pl.Categorical(pl.Categories("names", "capsettle"))


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    optional: bool = False
    default: str | int | bool | None = None
    choices: tuple[str, ...] | tuple[int, ...] = ()
    minimum: int | None = None
    maximum: int | None = None
    coded: bool = False  # names held as numbers: far quicker to group and match, but they join no text
    kept: bool = True  # otherwise it is checked, and then left blank

    @property
    def dtype(self) -> pl.DataType:
        return _CODED if self.coded else _DTYPES.get(self.kind, pl.String())


@dataclass(frozen=True)
class Table:
    """An input table. The rows that share a `key` are one fact, and are replaced together.

    A fact is one row, unless the table allows `many`.
    """

    name: str
    owner: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    many: bool = False

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})

    @cached_property
    def _empty(self) -> pl.DataFrame:
        return self.schema.to_frame()

    def empty(self) -> pl.DataFrame:
        return self._empty.clone()

    def compact(self, *, coded: str, blank: str) -> "Table":
        columns = (replace(one, coded=one.name == coded, kept=one.name != blank) for one in self.columns)
        return replace(self, columns=tuple(columns))

    def conform(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Exactly this table's columns, from typed rows, with defaults where they are blank or absent."""

        def filled(column: Column) -> pl.Expr:
            given = pl.col(column.name) if column.kept and column.name in rows.columns else pl.lit(None)
            typed = given.cast(column.dtype).alias(column.name)
            return typed if column.default is None else typed.fill_null(column.default)

        if rows.is_empty():
            return self.empty()
        return rows.with_columns(filled(column) for column in self.columns).select(self.schema.names())
