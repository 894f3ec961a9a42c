"""What has changed since the last issued bill, and which submissions or corrected rules changed it."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import NamedTuple

import polars as pl

from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.rules import tariff
from capsettle.rules.billing.corrections import (
    BILLED_PERFORMANCE,
    CAUSES,
    CORRECTIONS,
    Basis,
    billed_performance,
    corrections,
)
from capsettle.rules.billing.rule_corrections import rule_causes
from capsettle.rules.calendar import midnight
from capsettle.rules.frames import stack
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing import peers
from capsettle_billing.store import issued, journals
from capsettle_billing.store.issued import Corrections, LastIssue


class _CurrentInterval(NamedTuple):
    key: str
    revision: int
    performance: pl.DataFrame  # BILLED_PERFORMANCE


def no_corrections() -> Corrections:
    return Corrections(CORRECTIONS.to_frame(), CAUSES.to_frame())


def since_last_issue(
    runtime: Runtime, tx: Transaction, bills: pl.DataFrame, daily: pl.DataFrame
) -> Corrections:
    """The corrections that the next bill will carry, given today's `BILLS` and `WORKINGS`."""
    last = issued.load_last_issue(tx)
    if last is None:
        return no_corrections()
    keys = issued.list_repriced_keys(tx, _end_of_billed_intervals(last.bill_month))
    before = Basis(last.bills, issued.load_billed_performance(tx, keys), last.daily)
    performance = stack([interval.performance for interval in _load_current(tx, keys)], BILLED_PERFORMANCE)
    after = Basis(bills, performance, daily)
    rows = corrections(before, after, last.bill_month)
    if rows.is_empty():
        return no_corrections()
    case, scope = runtime.facts.reference(tx).case, runtime.settings.scope
    of_rules = rule_causes(rows, before, after, case, scope, since_revision=last.rules_revision)
    return Corrections(rows, stack([of_rules, _find_causes(runtime, tx, last)], CAUSES))


def save_billed_intervals(tx: Transaction, bill_month: date) -> None:
    """Save each interval that is billed by this month as it stands, to compare the next bill with."""
    for interval in _load_current(tx, issued.list_repriced_keys(tx, _end_of_billed_intervals(bill_month))):
        issued.save_billed_interval(tx, interval.key, interval.revision, interval.performance)


def _load_current(tx: Transaction, keys: list[str]) -> Iterator[_CurrentInterval]:
    """One at a time, since the snapshots are large."""
    for key in keys:
        priced = snapshots.load_many(tx, IntervalPriced, [key])[key]
        assessed = snapshots.load_many(tx, IntervalAssessed, [key])[key]
        yield _CurrentInterval(key, priced.revision, billed_performance(priced.performance, assessed.ratio))


def _find_causes(runtime: Runtime, tx: Transaction, last: LastIssue) -> pl.DataFrame:
    """`CAUSES`. A journal has its submissions' correlation ids, and the audit log has their authors."""
    changed = journals.load_changed_amounts(
        tx,
        last.last_journal,
        intervals_end=_end_of_billed_intervals(last.bill_month),
        days_end=_end_of_month(last.bill_month),
    )
    audited = peers.fetch_audit_entries(runtime, changed["correlation_id"].unique().to_list())
    # A withdrawal is logged twice, once as a submission. Use only the entry that calls it a withdrawal.
    is_withdrawal = pl.col("action").str.starts_with("withdraw_")
    submissions = audited.filter(is_withdrawal | ~is_withdrawal.any().over("correlation_id"))
    causes = changed.join(submissions.rename({"participant": "sender"}), on="correlation_id")
    return causes.select(CAUSES.names())


def _end_of_billed_intervals(bill_month: date) -> datetime:
    """An interval is first billed three months later (Attachment DD §10A(j)): October's bill ends July."""
    return _end_of_month(bill_month, months_earlier=tariff.FIRST_BILL_LAG_MONTHS)


def _end_of_month(month: date, months_earlier: int = 0) -> datetime:
    year, months_elapsed = divmod(month.year * 12 + month.month - months_earlier, 12)
    return midnight(date(year, months_elapsed + 1, 1))
