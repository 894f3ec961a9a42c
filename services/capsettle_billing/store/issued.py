"""Issued bills, which the database refuses to change, and what the last of them was calculated from."""

from collections.abc import Collection
from datetime import date, datetime
from typing import NamedTuple

import polars as pl
from sqlalchemy import func, select, text
from sqlalchemy.dialects.postgresql import insert

from capsettle.contracts.frames import pack, unpack, unpack_all
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalPriced
from capsettle.rules.billing.bills import BILLS
from capsettle.rules.billing.corrections import BILLED_PERFORMANCE, CAUSES, CORRECTIONS
from capsettle.rules.billing.issuing import ISSUED
from capsettle.rules.billing.rule_corrections import RULES_REVISION
from capsettle.rules.billing.statements import Issue
from capsettle.rules.calendar import INSTANT
from capsettle.rules.capacity.workings import WORKINGS
from capsettle.runtime.store.sql import is_any
from capsettle.runtime.store.tables import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing.tables import billed_intervals, issued_bills, issued_lines, journals

ISSUES = pl.Schema({"bill_month": pl.Date(), "issued_at": INSTANT, "issued_by": pl.String()})

_LOCK = text("LOCK TABLE issued_bills IN EXCLUSIVE MODE")
_ISSUES = select(*issued_bills.c[tuple(ISSUES)]).order_by(issued_bills.c.bill_month)
_LAST_JOURNAL = select(func.coalesce(func.max(journals.c.journal), 0)).scalar_subquery()
_NEW_INTERVAL = insert(billed_intervals)
_SAVE_INTERVAL = _NEW_INTERVAL.on_conflict_do_update(
    index_elements=["key"], set_={name: _NEW_INTERVAL.excluded[name] for name in ("revision", "performance")}
)


class Corrections(NamedTuple):
    rows: pl.DataFrame  # CORRECTIONS
    causes: pl.DataFrame  # CAUSES


class LastIssue(NamedTuple):
    """The last month that was issued, and how things stood at the time."""

    bill_month: date
    last_journal: int
    rules_revision: int
    bills: pl.DataFrame  # BILLS
    daily: pl.DataFrame  # WORKINGS


def lock(tx: Transaction) -> None:
    """Keep others from issuing until the transaction ends.

    Unlike `tx.lock`, this is not a query. So in repeatable read, the transaction's view of the database is
    fixed only after the wait, and includes the bill that it waited for.
    """
    tx.execute(_LOCK)


def load_issues(tx: Transaction) -> dict[date, Issue]:
    return {row.bill_month: Issue(*row) for row in tx.execute(_ISSUES)}


def list_issues(tx: Transaction) -> pl.DataFrame:
    """`ISSUES`, oldest first."""
    return tx.frame(_ISSUES, ISSUES)


def load_last_issue(tx: Transaction) -> LastIssue | None:
    query = select(*issued_bills.c["bill_month", "last_journal", "rules_revision", "bills", "daily"])
    found = tx.fetch_binary(query.order_by(issued_bills.c.bill_month.desc()).limit(1))
    if not found:
        return None
    bill_month, last_journal, revision, bills, daily = found[0]
    return LastIssue(bill_month, last_journal, revision, unpack(bills, BILLS), unpack(daily, WORKINGS))


def load_lines(tx: Transaction) -> pl.DataFrame:
    """`ISSUED`: every line of every issued bill."""
    return tx.frame(select(*issued_lines.c[tuple(ISSUED)]), ISSUED)


def load_bills_when_issued(tx: Transaction, bill_month: date) -> pl.DataFrame:
    """`BILLS` for all months, as they were calculated when this month was issued."""
    [(bills,)] = tx.fetch_binary(select(issued_bills.c.bills).where(issued_bills.c.bill_month == bill_month))
    return unpack(bills, BILLS)


def load_corrections(tx: Transaction, bill_month: date) -> Corrections:
    """Those of a month that has been issued."""
    query = select(*issued_bills.c["corrections", "causes"]).where(issued_bills.c.bill_month == bill_month)
    [(rows, causes)] = tx.fetch_binary(query)
    return Corrections(unpack(rows, CORRECTIONS), unpack(causes, CAUSES))


def insert_issue(
    tx: Transaction,
    bill_month: date,
    issued_by: str,
    *,
    lines: pl.DataFrame,
    bills: pl.DataFrame,
    daily: pl.DataFrame,
    corrections: Corrections,
) -> Issue:
    """`lines` follows `ISSUED`. `bills` and `daily` are stored for `load_last_issue`."""
    tx.copy(issued_lines, lines)  # first, since a month accepts no more lines once it is in `issued_bills`
    row = insert(issued_bills).values(
        bill_month=bill_month,
        issued_by=issued_by,
        last_journal=_LAST_JOURNAL,
        rules_revision=RULES_REVISION,
        bills=pack(bills),
        daily=pack(daily),
        corrections=pack(corrections.rows),
        causes=pack(corrections.causes),
    )
    return Issue(bill_month, tx.execute(row.returning(issued_bills.c.issued_at)).scalar_one(), issued_by)


def list_repriced_keys(tx: Transaction, end: datetime) -> list[str]:
    """The intervals before `end` that have been repriced since they were billed, or were never billed."""
    query = (
        select(snapshots.c.key)
        .outerjoin(billed_intervals, billed_intervals.c.key == snapshots.c.key)
        .where(
            snapshots.c.type == IntervalPriced.type_name(),
            snapshots.c.key < instant_key(end),
            billed_intervals.c.revision.is_distinct_from(snapshots.c.revision),
        )
    )
    return list(tx.execute(query.order_by(snapshots.c.key)).scalars())


def load_billed_performance(tx: Transaction, interval_keys: Collection[str]) -> pl.DataFrame:
    """`BILLED_PERFORMANCE`."""
    query = select(billed_intervals.c.performance).where(is_any(billed_intervals.c.key, interval_keys))
    return unpack_all((packed for (packed,) in tx.fetch_binary(query)), BILLED_PERFORMANCE)


def save_billed_interval(tx: Transaction, key: str, revision: int, performance: pl.DataFrame) -> None:
    tx.execute(_SAVE_INTERVAL, key=key, revision=revision, performance=pack(performance))
