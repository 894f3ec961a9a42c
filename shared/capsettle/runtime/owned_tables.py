"""Changing the input tables that a service owns. Every earlier state stays in `fact_history`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from capsettle.contracts.access import Principal
from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.contracts.messages.facts import FACTS, FactsChanged
from capsettle.contracts.receipts import ChangeKind, Receipt
from capsettle.contracts.tables import TABLES
from capsettle.rules.portfolio.registrations import registrations_in_force
from capsettle.runtime.changes import NEW, OLD, add_differences, compare_rows, revert_findings, rows_of
from capsettle.runtime.edits import Change, apply_change, restored_site_findings
from capsettle.runtime.history import list_changes, plan_undo
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts, history
from capsettle.runtime.store.facts import Reference, fact_keys, to_facts, to_rows
from capsettle.runtime.store.receipts import StoredSubmission
from capsettle.runtime.submissions import save_rejections
from capsettle.runtime.transaction import Transaction

_FACTS_PER_MESSAGE = 20_000


@dataclass(frozen=True, kw_only=True)
class AppliedChange(Change):
    """A change that has been written in this transaction, with what stood before it."""

    before: Reference
    replaced: pl.DataFrame  # the rows that were stored under the keys that changed


@dataclass(frozen=True)
class OwnedTables:
    """`after` runs in the transaction that changed the facts. It may add findings, or raise to refuse."""

    message: type[FactsChanged] | None
    after: Callable[[Runtime, Transaction, AppliedChange, Receipt], None] | None = None

    def change(
        self, runtime: Runtime, tx: Transaction, change: Change, number: int, receipt: Receipt
    ) -> None:
        table = change.table
        facts.lock(tx)
        sent = change.rows.with_columns(fact=fact_keys(change.rows, table))
        stored = _load_facts(tx, table, sent["fact"].unique())
        rows = apply_change(change, stored.rows, sent)
        classified = _classify(_as_facts(table, rows, sent), stored.facts, change.version)
        _count(tx, number, receipt, table, _with_outcomes(change, sent, classified, stored.rows, rows))
        differences = self._write(runtime, tx, change, number, receipt, _Facts(classified, rows), stored)
        if ChangeKind.CHANGED in differences["change"]:
            versions = history.load_keys(tx, table, classified.filter(outcome="corrected")["key"])
            if not (superseded := to_rows(versions.select("key", rows="old_rows"), table)).is_empty():
                receipt.findings[:0] = revert_findings(table, differences, stored.rows, superseded)

    def list_changes(
        self, runtime: Runtime, tx: Transaction, caller: Principal, original: StoredSubmission
    ) -> pl.DataFrame:
        return list_changes(tx, TABLES[original.receipt.table], original.number)

    def undo(
        self,
        runtime: Runtime,
        tx: Transaction,
        caller: Principal,
        original: StoredSubmission,
        number: int,
        receipt: Receipt,
    ) -> None:
        table = TABLES[original.receipt.table]
        facts.lock(tx)
        keys, rows = plan_undo(tx, table, original)
        stored = _load_facts(tx, table, keys)
        change = (
            Change(table, stored.rows.drop("fact"), withdraw=True) if rows.is_empty() else Change(table, rows)
        )
        rows = rows.with_columns(fact=fact_keys(rows, table))
        classified = _classify(_as_facts(table, rows, stored.rows), stored.facts, version=None)
        differences = self._write(runtime, tx, change, number, receipt, _Facts(classified, rows), stored)
        receipt.accepted = differences.filter(change=ChangeKind.ADDED).height
        receipt.corrected = differences.filter(change=ChangeKind.CHANGED).height

    def _write(
        self,
        runtime: Runtime,
        tx: Transaction,
        change: Change,
        number: int,
        receipt: Receipt,
        new: "_Facts",
        stored: "_Facts",
    ) -> pl.DataFrame:
        """Store, check and publish the facts whose version is higher. Returns how their rows differ."""
        table = change.table
        accepted = new.facts.filter(pl.col("version") > pl.col("stored_version")).select(*FACTS, "version")
        is_accepted = pl.col("fact").is_in(accepted["key"].implode())
        replaced = stored.rows.filter(is_accepted).drop("fact")
        differences = compare_rows(table, replaced, new.rows.filter(is_accepted))
        if accepted.is_empty():
            return differences
        before = runtime.facts.reference(tx)
        revision = tx.revision()
        facts.save(tx, table, accepted, revision, stored.facts)
        history.save(tx, table, accepted, number)
        add_differences(receipt, table, differences)
        if table.yearly and change.withdraw:
            receipt.findings[:0] = restored_site_findings(replaced, new.rows.filter(is_accepted))
        if self.after:
            self.after(runtime, tx, AppliedChange(**vars(change), before=before, replaced=replaced), receipt)
        if self.message:
            publish_facts(tx, self.message, table.name, revision, accepted)
        return differences


class _Facts(NamedTuple):
    """The same facts in two forms: encoded, one for each `key`, and as typed rows that name their `fact`."""

    facts: pl.DataFrame
    rows: pl.DataFrame


def _load_facts(tx: Transaction, table: Table, keys: pl.Series) -> _Facts:
    stored = facts.load(tx, table, keys)
    return _Facts(stored, to_rows(stored, table))


def _as_facts(table: Table, rows: pl.DataFrame, named: pl.DataFrame) -> pl.DataFrame:
    """`FACTS` for these rows, and a withdrawal of each fact that is `named` and has none of them."""
    emptied = named.join(rows, on="fact", how="anti")
    withdrawals = to_facts(emptied, table).with_columns(rows=pl.lit(None, pl.String))
    return pl.concat([to_facts(rows, table), withdrawals])


def publish_facts(
    tx: Transaction, kind: type[FactsChanged], table: str, revision: int, rows: pl.DataFrame
) -> None:
    if TABLES[table].yearly:
        rows = _with_days_in_force(TABLES[table], rows)
    for part in rows.iter_slices(_FACTS_PER_MESSAGE):
        tx.publish(kind(type=kind.type_name(), table=table, revision=revision, facts=part))


def _with_days_in_force(table: Table, encoded: pl.DataFrame) -> pl.DataFrame:
    """For a consumer that takes each row's days at face value, as one from an earlier release does."""
    first_days = pl.col("rows").str.extract_all(r'"first_day":"[^"]*"')
    has_undated_row = first_days.list.len() < pl.col("rows").str.count_matches('"meter":', literal=True)
    may_have_several_lists = (first_days.list.n_unique() + has_undated_row > 1).fill_null(False)
    ended = to_facts(registrations_in_force(to_rows(encoded.filter(may_have_several_lists), table)), table)
    return pl.concat([encoded.filter(~may_have_several_lists).select(FACTS.names()), ended])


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


def _with_outcomes(
    change: Change, sent: pl.DataFrame, classified: pl.DataFrame, before: pl.DataFrame, after: pl.DataFrame
) -> pl.DataFrame:
    """Each row sent, with the `outcome` of what it replaces: its key's rows, or a year or a site of them."""
    outcomes = classified.select("outcome", "stored_version", fact="key")
    rows = sent.join(outcomes, on="fact", maintain_order="left")
    corrected = rows.filter(outcome="corrected")
    if change.takes_whole_keys or corrected.is_empty():
        return rows
    target, differences = change.target, compare_rows(change.table, before, after)
    touched = pl.concat(rows_of(differences, side) for side in (OLD, NEW))
    effective = target.present_in(corrected, touched)
    return pl.concat(
        [
            rows.remove(outcome="corrected"),
            target.absent_from(corrected, touched).with_columns(outcome=pl.lit("duplicate")),
            target.absent_from(effective, before).with_columns(outcome=pl.lit("accepted")),
            target.present_in(effective, before),
        ]
    )


def _count(tx: Transaction, number: int, receipt: Receipt, table: Table, rows: pl.DataFrame) -> None:
    reason = pl.format("is at version {} already", "stored_version")
    save_rejections(tx, number, receipt, table, rows.filter(outcome="rejected").with_columns(reason=reason))
    for outcome, count in rows["outcome"].value_counts().iter_rows():
        setattr(receipt, outcome, getattr(receipt, outcome) + count)
    receipt.problems += [
        Finding(code="stale_version", subject=key, message=f"{key} is at version {version} already")
        for key, version in rows.filter(outcome="rejected")
        .select("fact", "stored_version")
        .unique(maintain_order=True)
        .head(100)
        .iter_rows()
    ]
