"""A service's copy of the input tables: its own, and those it hears of."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from typing import Any, TypeVar

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.messages.facts import FACTS, FactsChanged
from capsettle.contracts.tables import TABLES, case_of
from capsettle.rules.case import Case
from capsettle.runtime.fact_rows import to_rows
from capsettle.runtime.transaction import Transaction

T = TypeVar("T")

LATEST_SEQ = "(SELECT coalesce(max(seq), 0) FROM facts WHERE first_at IS NULL)"
_STORED = pl.Schema({"key": pl.String(), "rows": pl.String()})
_CHANGED = pl.Schema({**_STORED, "name": pl.String(), "seq": pl.Int64()})
_HELD = pl.Schema({**FACTS, "revision": pl.Int64(), "version": pl.Int64()})


@dataclass(frozen=True)
class Reference:
    """All but the interval data, as it stood at one moment."""

    seq: int = 0
    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    _derived: dict[object, Any] = field(default_factory=dict)

    @cached_property
    def case(self) -> Case:
        return self.case_with({})

    def case_with(self, more: dict[str, pl.DataFrame]) -> Case:
        return case_of({name: rows.drop("fact") for name, rows in self.tables.items()} | more)

    def derived(self, function: Callable[[Case], T]) -> T:
        """`function(case)`, worked out once for as long as nothing changes."""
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
            return _refreshed(tx, self._cached)  # not kept, as the transaction may yet roll back
        if tx.execute(f"SELECT {LATEST_SEQ}").scalar_one() != self._cached.seq:
            with self._loading:
                self._cached = _refreshed(tx, self._cached)
        return self._cached


def _refreshed(tx: Transaction, known: Reference) -> Reference:
    sql = "SELECT key, rows, name, seq FROM facts WHERE first_at IS NULL AND seq > %(seq)s"
    changed = tx.frame(sql, _CHANGED, seq=known.seq)
    if changed.is_empty():
        return known
    tables = dict(known.tables)
    for (name,), facts in changed.filter(pl.col("name").is_in(list(TABLES))).group_by("name"):
        rows = to_rows(facts, TABLES[name])
        unchanged = tables.get(name, rows.clear()).filter(~pl.col("fact").is_in(facts["key"].implode()))
        tables[name] = pl.concat([unchanged, rows], rechunk=True)
    return Reference(changed.select(pl.col("seq").max()).item(), tables)


def lock(tx: Transaction, *, shared: bool = False) -> None:
    """Writers take turns, so that `seq` rises in commit order. Take it shared to act on a steady view."""
    tx.lock("facts", shared=shared)


def during(tx: Transaction, table: Table, start: datetime, end: datetime) -> pl.DataFrame:
    """The interval data that touches `[start, end)`."""
    sql = "SELECT key, rows FROM facts WHERE name = %(name)s AND last_at >= %(start)s AND first_at < %(end)s"
    return to_rows(tx.frame(sql, _STORED, name=table.name, start=start, end=end), table).drop("fact")


def held(tx: Transaction, table: Table, keys: pl.Series) -> pl.DataFrame:
    """What is stored under these keys: `FACTS`, with `revision` and `version`."""
    sql = """SELECT key, rows, first_at, last_at, revision, version FROM facts
        WHERE name = %(name)s AND key IN (SELECT json_array_elements_text(%(keys)s) COLLATE "C")"""
    as_json = keys.implode().to_frame("keys").write_ndjson().removeprefix('{"keys":').removesuffix("}\n")
    return tx.frame(sql, _HELD, name=table.name, keys=as_json)


def write(tx: Transaction, table: Table, facts: pl.DataFrame, revision: int, earlier: pl.DataFrame) -> None:
    """Replace facts; `earlier` is what `held` found for them. The caller holds the lock."""
    replaced = earlier.join(facts, on="key", how="semi")["key"].to_list()
    tx.execute("DELETE FROM facts WHERE name = :name AND key = ANY(:keys)", name=table.name, keys=replaced)
    stamps = {"name": table.name, "revision": revision, "seq": tx.revision()}
    tx.copy("facts", facts.with_columns(pl.lit(value).alias(name) for name, value in stamps.items()))
    tx.changed_facts = True


def apply(tx: Transaction, message: FactsChanged) -> pl.DataFrame:
    """Take in another service's change. Returns the rows that it touched, as they were and as they are."""
    table = TABLES[message.table]
    lock(tx)
    earlier = held(tx, table, message.facts["key"])
    newer = message.facts.join(earlier.filter(pl.col("revision") >= message.revision), on="key", how="anti")
    replaced = earlier.join(newer, on="key", how="semi").select(FACTS.names())
    touched = to_rows(pl.concat([replaced, newer]), table).drop("fact")
    if not newer.is_empty():
        write(tx, table, newer, message.revision, earlier)
    return touched
