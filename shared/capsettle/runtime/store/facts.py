"""A service's copy of the input tables: those it owns, and those it receives from other services.

A *fact* is the rows under one key of a table. It is stored, versioned and sent as one JSON array. A
registration's array holds all its years.
"""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, TypeVar

import polars as pl
from sqlalchemy import ColumnElement, Text, delete, func, select

from capsettle.contracts.columns import Table
from capsettle.contracts.messages.facts import FACTS, FactsChanged
from capsettle.contracts.tables import TABLES, case_of
from capsettle.rules.calendar import INSTANT
from capsettle.rules.case import Case
from capsettle.runtime.store.sql import is_any, json_text
from capsettle.runtime.store.tables import facts
from capsettle.runtime.store.text import as_text, from_text
from capsettle.runtime.transaction import Transaction

T = TypeVar("T")

_FACTS_AT_ONCE = 2_000  # decoding JSON takes many times the memory of its result

_IS_REFERENCE = facts.c.first_at.is_(None)
LATEST_SEQ = select(func.coalesce(func.max(facts.c.seq), 0)).where(_IS_REFERENCE).scalar_subquery()
_SELECT_LATEST_SEQ = select(LATEST_SEQ)
_STORED = pl.Schema({"key": pl.String(), "rows": pl.String()})
_CHANGED = pl.Schema({**_STORED, "name": pl.String(), "seq": pl.Int64()})
_VERSIONED = pl.Schema({**FACTS, "revision": pl.Int64(), "version": pl.Int64()})


def fact_keys(rows: pl.DataFrame, table: Table) -> pl.Series:
    texts = as_text(rows.select(table.key)).cast(pl.String)
    return texts.select(key=pl.struct(pl.all()).struct.json_encode())["key"]


def to_facts(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """`FACTS`. Equal rows give equal text, in whatever order they came."""
    if rows.is_empty():
        return FACTS.to_frame()
    texts = as_text(rows.select(table.schema.names())).cast(pl.String)
    encoded = pl.struct(pl.all()).struct.json_encode().str.replace_all(r',"\w+":null', "")
    start = rows["start"] if table.is_interval_data else pl.lit(None, INSTANT)
    end = rows["end"] if table.is_interval_data and "end" in table.schema else start
    return (
        texts.select(row=encoded)
        .with_columns(key=fact_keys(rows, table), first_at=start, last_at=end)
        .sort("row")
        .group_by("key")
        .agg(pl.col("row").str.join(","), pl.col("first_at").min(), pl.col("last_at").max())
        .select("key", rows="[" + pl.col("row") + "]", first_at="first_at", last_at="last_at")
    )


def to_rows(stored: pl.DataFrame, table: Table) -> pl.DataFrame:
    """The table's columns, and `fact`: the key that each row belongs to."""
    standing = stored.drop_nulls("rows")
    if standing.is_empty():
        return table.empty().with_columns(fact=pl.lit(None, pl.String)).clear()
    if standing.height > _FACTS_AT_ONCE:
        return pl.concat(to_rows(part, table) for part in standing.iter_slices(_FACTS_AT_ONCE))
    as_written = pl.List(pl.Struct(dict.fromkeys(table.schema, pl.String)))
    rows = standing.select("key", pl.col("rows").str.json_decode(as_written)).explode("rows")
    typed = table.conform(from_text(rows["rows"].struct.unnest(), table.schema))
    return typed.with_columns(fact=rows["key"])


@dataclass(frozen=True)
class Reference:
    """The reference data: every input table but the interval data, as it stood at one moment."""

    seq: int = 0
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    _derived: dict[object, Any] = field(default_factory=dict)

    @cached_property
    def case(self) -> Case:
        return self.case_with({})

    def rows_as_sent(self, table: Table) -> pl.DataFrame:
        """They differ from the case's only where a registration's next list ends a row early."""
        return self.tables[table.name].drop("fact") if table.name in self.tables else table.empty()

    def case_with(self, more: dict[str, pl.DataFrame]) -> Case:
        return case_of({name: rows.drop("fact") for name, rows in self.tables.items()} | more)

    def derived(self, function: Callable[[Case], T]) -> T:
        """`function(case)`, cached until any of the tables changes."""
        if function not in self._derived:
            self._derived[function] = function(self.case)
        result: T = self._derived[function]
        return result


class Facts:
    def __init__(self) -> None:
        self._cached = Reference()
        self._loading = threading.Lock()

    def reference(self, tx: Transaction) -> Reference:
        """Up to date with the database; only what changed since the last call is read."""
        if tx.changed_facts:
            # Kept out of the process's cache, as the transaction may yet roll back.
            uncommitted = _refresh(tx, tx.reference or self._cached)
            if tx.reference:
                tx.reference = uncommitted
            return uncommitted
        if tx.execute(_SELECT_LATEST_SEQ).scalar_one() != self._cached.seq:
            with self._loading:
                self._cached = _refresh(tx, self._cached)
        return self._cached


def _refresh(tx: Transaction, known: Reference) -> Reference:
    query = select(*facts.c["key", "rows", "name", "seq"]).where(_IS_REFERENCE, facts.c.seq > known.seq)
    changed = tx.frame(query, _CHANGED)
    if changed.is_empty():
        return known
    tables = dict(known.tables)
    for (name,), of_table in changed.filter(pl.col("name").is_in(list(TABLES))).group_by("name"):
        rows = to_rows(of_table, TABLES[name])
        unchanged = tables.get(name, rows.clear()).filter(~pl.col("fact").is_in(of_table["key"].implode()))
        tables[name] = pl.concat([unchanged, rows], rechunk=True)
    return Reference(changed.select(pl.col("seq").max()).item(), tables)


def lock(tx: Transaction, *, shared: bool = False) -> None:
    """Writers take turns, so that `seq` rises in commit order. Take it shared to keep writers out."""
    tx.lock("facts", shared=shared)


def load_window(tx: Transaction, table: Table, start: datetime, end: datetime) -> pl.DataFrame:
    """The interval data that touches `[start, end)`."""
    query = select(*facts.c["key", "rows"]).where(
        facts.c.name == table.name, facts.c.last_at >= start, facts.c.first_at < end
    )
    return to_rows(tx.frame(query, _STORED), table).drop("fact")


def load(tx: Transaction, table: Table, keys: pl.Series) -> pl.DataFrame:
    """What is stored under these keys: `FACTS`, with `revision` and `version`."""
    wanted = (facts.c.name == table.name, is_among_keys(facts.c.key, keys))
    return tx.frame(select(*facts.c[tuple(_VERSIONED)]).where(*wanted), _VERSIONED)


def is_among_keys(column: ColumnElement[str], keys: pl.Series) -> ColumnElement[bool]:
    # The keys go as one JSON text, which Polars writes without making a Python object of each.
    as_json = keys.implode().to_frame("keys").write_ndjson().removeprefix('{"keys":').removesuffix("}\n")
    return column.in_(select(func.json_array_elements_text(json_text(as_json), type_=Text).collate("C")))


def load_page(tx: Transaction, table: Table, after_key: str | None, limit: int) -> pl.DataFrame:
    """The next facts in the order of their keys, with the same columns as `load`."""
    query = select(*facts.c[tuple(_VERSIONED)]).where(facts.c.name == table.name)
    if after_key is not None:
        query = query.where(facts.c.key > after_key)
    return tx.frame(query.order_by(facts.c.key).limit(limit), _VERSIONED)


def save(tx: Transaction, table: Table, new: pl.DataFrame, revision: int, earlier: pl.DataFrame) -> None:
    """Replace facts; `earlier` is what `load` found under their keys. The caller holds the lock."""
    replaced = earlier.join(new, on="key", how="semi")["key"].to_list()
    tx.execute(delete(facts).where(facts.c.name == table.name, is_any(facts.c.key, replaced)))
    stamps = {"name": table.name, "revision": revision, "seq": tx.revision()}
    tx.copy(facts, new.with_columns(pl.lit(value).alias(name) for name, value in stamps.items()))
    tx.changed_facts = True


def apply(tx: Transaction, message: FactsChanged) -> pl.DataFrame:
    """Store another service's change. Returns the rows that it touched, as they were and as they are."""
    table = TABLES[message.table]
    lock(tx)
    earlier = load(tx, table, message.facts["key"])
    newer = message.facts.join(earlier.filter(pl.col("revision") >= message.revision), on="key", how="anti")
    replaced = earlier.join(newer, on="key", how="semi").select(FACTS.names())
    touched = to_rows(pl.concat([replaced, newer]), table).drop("fact")
    if not newer.is_empty():
        save(tx, table, newer, message.revision, earlier)
    return touched
