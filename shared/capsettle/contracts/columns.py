"""How an input table is declared: its columns, what identifies a fact, what it affects, and whose it is."""

from dataclasses import KW_ONLY, dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import Literal

import polars as pl

from capsettle.contracts.periods import Interval, Period, TimeSpan
from capsettle.contracts.visibility import Audience
from capsettle.rules.calendar import INSTANT
from capsettle.rules.case import Case
from capsettle.rules.exact import EXACT
from capsettle.rules.portfolio.registrations import LIST_YEAR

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
    coded: bool = False  # stored as a Polars category: far quicker to group, but cannot be joined to text
    enumerated: bool = False  # a choice stored as a Polars Enum, in one byte and not sixteen
    kept: bool = True  # if not, its values are checked and then dropped, to save memory

    @property
    def dtype(self) -> pl.DataType:
        if self.enumerated:
            return pl.Enum(map(str, self.choices))
        return _CODED if self.coded else _DTYPES.get(self.kind, pl.String())


@dataclass(frozen=True)
class RowFormat:
    """Named, typed columns, and those of them that identify a row."""

    name: str
    _: KW_ONLY
    key: tuple[str, ...]
    columns: tuple[Column, ...]

    @cached_property
    def schema(self) -> pl.Schema:
        return pl.Schema({column.name: column.dtype for column in self.columns})

    @cached_property
    def _empty(self) -> pl.DataFrame:
        return self.schema.to_frame()

    def empty(self) -> pl.DataFrame:
        return self._empty.clone()

    def conform(self, rows: pl.DataFrame) -> pl.DataFrame:
        """Exactly this table's columns, from typed rows, with defaults where they are blank or absent."""

        def filled(column: Column) -> pl.Expr:
            given = pl.col(column.name) if column.kept and column.name in rows.columns else pl.lit(None)
            typed = given.cast(column.dtype).alias(column.name)
            return typed if column.default is None else typed.fill_null(column.default)

        if rows.is_empty():
            return self.empty()
        return rows.with_columns(filled(column) for column in self.columns).select(self.schema.names())


class Stage(Enum):
    """A calculation that reads input tables. When its results change, the later stages follow."""

    EVENTS = auto()  # which intervals are PAIs or dispatched
    METERING = auto()  # whose readings count, which resources they feed, and baselines
    MEASURE = auto()
    ASSESS = auto()
    PRICE = auto()
    CAPACITY = auto()
    BILLING = auto()


class Writers(Enum):
    OPERATOR = auto()
    OPERATOR_AND_METER_OWNERS = auto()  # see `contracts.ownership`


@dataclass(frozen=True)
class Identity:
    """What makes two rows the same thing. Blanks count as equal."""

    parts: tuple[pl.Expr, ...]

    @property
    def names(self) -> list[str]:
        return [f"_identity_{place}" for place in range(len(self.parts))]

    @property
    def columns(self) -> list[pl.Expr]:
        return [part.alias(name) for part, name in zip(self.parts, self.names, strict=True)]

    def present_in(self, rows: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
        return self._match(rows, others, "semi")

    def absent_from(self, rows: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
        return self._match(rows, others, "anti")

    def _match(self, rows: pl.DataFrame, others: pl.DataFrame, how: Literal["semi", "anti"]) -> pl.DataFrame:
        matched = rows.with_columns(self.columns).join(
            others.select(self.columns), on=self.names, how=how, nulls_equal=True, maintain_order="left"
        )
        return matched.drop(self.names)


@dataclass(frozen=True)
class Table(RowFormat):
    """An input table. The rows that share a `key` are one fact, and are replaced together.

    A fact is one row, unless the table allows `many`.
    """

    _: KW_ONLY
    owner: str  # the service that accepts it
    many: bool = False
    row_key: tuple[str, ...] = ()  # what tells a fact's rows apart, where each is about a thing of its own
    yearly: bool = False  # a key has a fact for each Delivery Year; see `rules.portfolio.registrations`
    # A column and a value. Rows that have that value are a fact apart from the other rows of their `key`.
    keyed_apart: tuple[str, str] | None = None
    # These have no defaults, since a wrong guess would leave a bill stale or show a row to a rival.
    affects: tuple[Stage, ...]  # every stage that reads it
    period: Period
    visible_to: Audience
    writable_by: Writers

    @property
    def fact_identity(self) -> Identity:
        year = [LIST_YEAR] if self.yearly else []
        return Identity((*map(pl.col, self.key), *year))

    @property
    def row_identity(self) -> Identity:
        return Identity((*self.fact_identity.parts, *map(pl.col, self.row_key)))

    @property
    def is_interval_data(self) -> bool:
        """Such a table grows without end, so a service reads a window of it and never holds it whole."""
        return self.owner == "metering" and isinstance(self.period, Interval | TimeSpan)

    @property
    def full_key(self) -> list[pl.Expr]:
        """All that tells one fact from another: the `key`, and whether a row is `keyed_apart`."""
        key = [pl.col(name) for name in self.key]
        if self.keyed_apart is None:
            return key
        column, value = self.keyed_apart
        return [*key, pl.col(column).eq_missing(value).alias(f"is_{value}")]

    def visible_rows(self, rows: pl.DataFrame, case: Case, participant: str | None) -> pl.DataFrame:
        return self.visible_to.visible_rows(rows, case, participant, self.period)

    def compact(self, *, coded: str, blank: str) -> "Table":
        """A variant for large files, with choices and one other column as categories, and one left blank."""
        columns = (
            replace(one, coded=one.name == coded, enumerated=one.kind is Kind.CHOICE, kept=one.name != blank)
            for one in self.columns
        )
        return replace(self, columns=tuple(columns))
