"""What past submissions did to a table that is stored as facts, and how to put one of them back."""

from collections.abc import Callable, Mapping
from datetime import datetime
from typing import Any

import polars as pl

from capsettle.contracts.columns import Identity, Kind, Table
from capsettle.contracts.receipts import HISTORY, Receipt
from capsettle.rules.case import Case
from capsettle.rules.portfolio.registrations import LIST_YEAR
from capsettle.runtime.changes import NEW, OLD, compare_rows, describe_differences, rows_of
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.store import facts, history, receipts
from capsettle.runtime.store.facts import to_rows
from capsettle.runtime.transaction import Transaction

_MAX_VERSIONS = 200_000
_MAX_CONFLICTS_NAMED = 10


def rows_before_and_after(table: Table, versions: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows that some `VERSIONS` replaced, and those that they set, each with its `number`."""
    before, after = (
        to_rows(versions.select(key=pl.col("number").cast(pl.String), rows=side), table)
        .with_columns(number=pl.col("fact").cast(pl.Int64))
        .drop("fact")
        for side in ("old_rows", "rows")
    )
    return before, after


def list_changes(tx: Transaction, table: Table, number: int) -> pl.DataFrame:
    """`CHANGES`: the rows that a submission added, changed and removed."""
    before, after = rows_before_and_after(table, history.load_submission(tx, table, number))
    return describe_differences(table, compare_rows(table, before, after))


def list_history(
    tx: Transaction,
    table: Table,
    case: Case,
    participant: str | None,
    span: tuple[datetime, datetime],
    values: Mapping[str, object],
) -> pl.DataFrame:
    """`HISTORY`, oldest first, of the rows that have these `values` before or after a change."""
    text_keys = {each.name for each in table.columns if each.kind is Kind.TEXT and each.name in table.key}
    key_texts = {name: str(value) for name, value in values.items() if name in text_keys and value}
    versions = history.load_received(tx, table, *span, key_texts, _MAX_VERSIONS + 1)
    if versions.height > _MAX_VERSIONS:
        raise RefusedError(422, f"over {_MAX_VERSIONS:,} versions match; narrow them by key, start or end")
    # Filter before comparing, so that a row that has changed hands shows each seller only its own values.
    before, after = (
        _visible_rows(table, rows, case, participant) for rows in rows_before_and_after(table, versions)
    )
    differences = compare_rows(table, before, after, by=["number"])
    for name, value in values.items():
        has_value = (side.is_not_null() & side.struct[name].eq_missing(value) for side in (OLD, NEW))
        differences = differences.filter(pl.any_horizontal(has_value))
    authors = receipts.authors(tx, differences["number"].unique().to_list())
    if participant is not None:  # the id is an operator's own text, and may name anyone
        authors = authors.with_columns(submission=pl.lit(None, pl.String))
    listing = describe_differences(table, differences)
    return listing.join(authors, on="number", maintain_order="left").select(HISTORY.names())


def _visible_rows(table: Table, rows: pl.DataFrame, case: Case, participant: str | None) -> pl.DataFrame:
    """An old row of a registration may have no end, but it is not for the sellers of the lists after it."""
    if not table.yearly or participant is None:
        return table.visible_rows(rows, case, participant)
    dated = rows.with_columns(_as_sent="last_day", _year=LIST_YEAR.fill_null(0))
    lists = case.registrations.group_by("registration", _next=LIST_YEAR).agg(
        _begins=pl.col("first_day").min()
    )
    ends = (
        dated.select("registration", "_year")
        .unique()
        .join(lists, on="registration")
        .filter(pl.col("_next") > pl.col("_year"))
        .group_by("registration", "_year")
        .agg(_ends=pl.col("_begins").min() - pl.duration(days=1))
    )
    ended = dated.join(ends, on=["registration", "_year"], how="left", maintain_order="left").with_columns(
        last_day=pl.min_horizontal("last_day", "_ends")
    )
    return table.visible_rows(ended, case, participant).with_columns(last_day="_as_sent").select(rows.columns)


def plan_undo(
    tx: Transaction, table: Table, original: receipts.StoredSubmission
) -> tuple[pl.Series, pl.DataFrame]:
    """The keys of the facts that a submission changed, and the rows that they have once it is undone."""
    versions = history.load_submission(tx, table, original.number)
    before, after = rows_before_and_after(table, versions)
    differences = compare_rows(table, before, after)
    if differences.is_empty():
        raise nothing_to_undo(original.receipt)
    touched = pl.concat(rows_of(differences, side) for side in (OLD, NEW))
    fact, row = table.fact_identity, table.row_identity
    # Where it made or removed a whole fact, a later change to any row of that fact depends on it.
    whole_facts = pl.concat([fact.absent_from(before, after), fact.absent_from(after, before)])
    later = _later_changes(tx, table, versions["key"], original.number)
    conflicts = pl.concat([row.present_in(later, touched), fact.present_in(later, whole_facts)])
    if not conflicts.is_empty():
        listing = _list_conflicts(table, row, conflicts)
        raise undo_conflict(listing, lambda each: f"{each['submission']} changed {each['key']}")

    current = to_rows(facts.load(tx, table, versions["key"]), table).drop("fact")
    restored = row.present_in(before.drop("number"), touched)
    return versions["key"], pl.concat([row.absent_from(current, touched), restored])


def _later_changes(tx: Transaction, table: Table, keys: pl.Series, number: int) -> pl.DataFrame:
    """The rows that later submissions touched, with their `submission`. One and its undo cancel out."""
    versions = history.load_keys(tx, table, keys, after_number=number)
    standing: dict[str, int] = {}
    undone: set[str] = set()
    newest_first = receipts.with_numbers(tx, versions["number"].unique().to_list())[::-1]
    later_ids = {each.receipt.submission for each in newest_first}
    for later in newest_first:
        if later.receipt.submission in undone:
            continue
        if later.receipt.undoes in later_ids:
            undone.add(later.receipt.undoes)
        else:
            standing[later.receipt.submission] = later.number
    ids = pl.DataFrame(list(standing.items()), {"submission": pl.String, "number": pl.Int64}, orient="row")
    differences = compare_rows(table, *rows_before_and_after(table, versions), by=["number"])
    return pl.concat(rows_of(differences, side, "number") for side in (OLD, NEW)).join(ids, on="number")


def _list_conflicts(table: Table, row: Identity, conflicts: pl.DataFrame) -> pl.DataFrame:
    distinct = conflicts.filter(pl.struct("number", *row.columns).is_first_distinct())
    by = ["number", "submission"]
    return describe_differences(table, compare_rows(table, distinct.clear(), distinct, by))


def nothing_to_undo(receipt: Receipt) -> RefusedError:
    return RefusedError(409, f"{receipt.submission} changed nothing, so there is nothing to undo")


def undo_conflict(conflicts: pl.DataFrame, describe: Callable[[Mapping[str, Any]], str]) -> RefusedError:
    """The refusal of an undo. `describe` says, for one of the `conflicts`, who changed which row."""
    named = [describe(row) for row in conflicts.head(_MAX_CONFLICTS_NAMED).to_dicts()]
    if (more := conflicts.height - _MAX_CONFLICTS_NAMED) > 0:
        named.append(f"and {more:,} more")
    message = f"nothing was undone, because later submissions touched the same rows: {'; '.join(named)}"
    return RefusedError(409, message)
