"""Changing the input tables that a service owns. Every earlier state stays in `fact_history`."""

from collections.abc import Callable
from dataclasses import dataclass

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.contracts.messages.facts import FACTS, FactsChanged
from capsettle.contracts.receipts import Receipt
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts
from capsettle.runtime.store.facts import fact_keys, to_facts
from capsettle.runtime.transaction import Transaction

_FACTS_PER_MESSAGE = 20_000


@dataclass(frozen=True)
class Change:
    """What to do to one table: `rows` replace the facts under their keys, or with `withdraw` remove them."""

    table: Table
    rows: pl.DataFrame
    version: int | None = None
    withdraw: bool = False


@dataclass(frozen=True)
class OwnedTables:
    """`after` runs in the transaction that changed the facts. It may add findings, or raise to refuse."""

    message: type[FactsChanged] | None
    after: Callable[[Runtime, Transaction, Change, Receipt], None] | None = None

    def change(
        self, runtime: Runtime, tx: Transaction, change: Change, number: int, receipt: Receipt
    ) -> None:
        table = change.table
        facts.lock(tx)
        given = to_facts(change.rows, table)
        if change.withdraw:
            given = given.with_columns(rows=pl.lit(None, pl.String))
        earlier = facts.load(tx, table, given["key"])
        classified = _classify(given, earlier, change.version)
        _count(classified, change, receipt)

        accepted = classified.filter(pl.col("version") > pl.col("stored_version")).select(*FACTS, "version")
        if accepted.is_empty():
            return
        revision = tx.revision()
        facts.save(tx, table, accepted, revision, earlier)
        facts.save_history(tx, table, accepted, number)
        if self.after:
            self.after(runtime, tx, change, receipt)
        if self.message:
            publish_facts(tx, self.message, table.name, revision, accepted)


def publish_facts(
    tx: Transaction, kind: type[FactsChanged], table: str, revision: int, rows: pl.DataFrame
) -> None:
    for part in rows.iter_slices(_FACTS_PER_MESSAGE):
        tx.publish(kind(type=kind.type_name(), table=table, revision=revision, facts=part))


def _classify(given: pl.DataFrame, earlier: pl.DataFrame, version: int | None) -> pl.DataFrame:
    same = pl.col("rows").eq_missing(pl.col("stored_rows"))
    numbered = pl.col("stored_version") + (~same).cast(pl.Int64)
    return (
        given.join(earlier.select("key", stored_rows="rows", stored_version="version"), on="key", how="left")
        .with_columns(pl.col("stored_version").fill_null(0))
        .with_columns(version=numbered if version is None else pl.lit(version, pl.Int64))
        .with_columns(
            outcome=pl.when(same)
            .then(pl.lit("duplicate"))
            .when(pl.col("version") <= pl.col("stored_version"))
            .then(pl.lit("rejected"))
            .when(pl.col("stored_rows").is_null())
            .then(pl.lit("accepted"))
            .otherwise(pl.lit("corrected"))
        )
    )


def _count(classified: pl.DataFrame, change: Change, receipt: Receipt) -> None:
    rows = fact_keys(change.rows, change.table).to_frame().join(classified, on="key")
    for outcome, count in rows["outcome"].value_counts().iter_rows():
        setattr(receipt, outcome, getattr(receipt, outcome) + count)
    receipt.problems += [
        Finding(code="stale_version", subject=key, message=f"{key} is at version {version} already")
        for key, version in classified.filter(outcome="rejected")
        .select("key", "stored_version")
        .head(100)
        .iter_rows()
    ]
