"""Bills as they stand on today's data, whether they are final, and issuing them."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from capsettle.contracts.access import Principal
from capsettle.contracts.findings import Finding
from capsettle.contracts.messages.emergency import declarations_of
from capsettle.rules.bill_lines import DAILY_LINES
from capsettle.rules.billing import issuing
from capsettle.rules.billing.bills import BILLS, bills
from capsettle.rules.billing.statements import Issue
from capsettle.rules.calendar import eastern_day
from capsettle.rules.case import Case
from capsettle.runtime.errors import BlockedError, RefusedError
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import snapshots, work_queue
from capsettle.runtime.transaction import Transaction
from capsettle.validation import replacements
from capsettle_billing import corrections, peers
from capsettle_billing.store import daily_charges, intervals, issued, journals


def provisional_days(tx: Transaction) -> set[date]:
    """The event days that are still open, or have an interval that has not yet been priced as final."""
    days = snapshots.declared_days(tx)
    not_final = set(declarations_of(days).starts()) - set(intervals.list_final_starts(tx))
    still_open = {day.day for day in days if not day.final and not day.events.is_empty()}
    return still_open | set(map(eastern_day, not_final))


def provisional_months(tx: Transaction) -> set[date]:
    return {day.replace(day=1) for day in provisional_days(tx)}


def require_unblocked(tx: Transaction) -> None:
    """While a calculation is blocked the ledger is incomplete, and any bill made from it could be wrong."""
    if reason := work_queue.blocked_reason(tx):
        raise BlockedError(f"bills are held back: {reason}")


def current_bills(runtime: Runtime, tx: Transaction) -> pl.DataFrame:
    """`BILLS` with `final`, as they would be if every month were billed today."""
    require_unblocked(tx)
    # The registry accepts a replacement before the commitments that it draws on. Wait for those.
    if uncovered := runtime.facts.reference(tx).derived(_uncovered_replacements):
        raise BlockedError(f"bills are held back: {uncovered[0].message}")
    return bills_from_ledger(runtime, tx)


def bills_from_ledger(runtime: Runtime, tx: Transaction) -> pl.DataFrame:
    """The same as `current_bills`, even if they are held back."""
    rows = bills(runtime.facts.reference(tx).case, journals.load_monthly_totals(tx), runtime.settings.scope)
    provisional = pl.Series(list(provisional_months(tx)), dtype=pl.Date)
    # A new position or test can still change a daily line until the month of its bill is over.
    this_month = eastern_day(runtime.now(tx)).replace(day=1)
    accruing = pl.col("line").is_in(DAILY_LINES) & (pl.col("bill_month") >= this_month)
    return rows.with_columns(final=~pl.col("event_month").is_in(provisional.implode()) & ~accruing)


def issued_and_draft_lines(runtime: Runtime, tx: Transaction) -> pl.DataFrame:
    """`ISSUED`. While a calculation is blocked there are no drafts, but issued bills can still be read."""
    lines = issued.load_lines(tx)
    if lines.height and work_queue.blocked_reason(tx):
        return lines
    return issuing.with_drafts(current_bills(runtime, tx), lines)


def corrections_on_bill(runtime: Runtime, tx: Transaction, month: date | None) -> issued.Corrections:
    """By default, on the next bill. A bill after that one has none yet."""
    if month and month in issued.load_issues(tx):
        return issued.load_corrections(tx, month)
    current = current_bills(runtime, tx)
    if month and month != issuing.next_month(current, issued.load_lines(tx)):
        return corrections.no_corrections()
    return corrections.since_last_issue(runtime, tx, current, daily_charges.load_posted(tx).workings)


def check_next_issue(runtime: Runtime) -> tuple[date | None, list[RefusedError]]:
    """The next month to issue, if any, and every reason for which `issue_month` would refuse it."""
    refusals = list(peers.backlog_refusals(runtime))
    with runtime.database.transaction() as tx:
        tx.use_repeatable_read()
        current, earlier_lines = current_bills(runtime, tx), issued.load_lines(tx)
        month = issuing.next_month(current, earlier_lines)
        refusals += _issue_refusals(runtime, tx, month, current, earlier_lines, early=False)
    return month, refusals


def issue_month(
    runtime: Runtime, operator: Principal, month: date | None, *, early: bool
) -> tuple[Issue, pl.DataFrame]:
    """Issue this month's bills, or by default the next month's. Returns the issue and its `ISSUED` lines."""
    if refusal := next(peers.backlog_refusals(runtime), None):
        raise refusal
    with runtime.database.transaction() as tx:
        tx.use_repeatable_read()
        issued.lock(tx)  # before any query, since the first one fixes what the transaction sees
        current, earlier_lines = current_bills(runtime, tx).select(BILLS.names()), issued.load_lines(tx)
        month = month or issuing.next_month(current, earlier_lines)
        if refusal := next(_issue_refusals(runtime, tx, month, current, earlier_lines, early=early), None):
            raise refusal
        assert month is not None  # having no month to issue is one of the refusals

        lines = issuing.bill_of(month, current, earlier_lines)
        daily = daily_charges.load_posted(tx).workings
        corrected = corrections.since_last_issue(runtime, tx, current, daily)
        issue = issued.insert_issue(
            tx, month, operator.name, lines=lines, bills=current, daily=daily, corrections=corrected
        )
        corrections.save_billed_intervals(tx, month)
        tx.audit(operator, "issue_bills", f"{month:%Y-%m}, early" if early else f"{month:%Y-%m}")
    return issue, lines


def _issue_refusals(
    runtime: Runtime,
    tx: Transaction,
    month: date | None,
    current: pl.DataFrame,
    earlier_lines: pl.DataFrame,
    *,
    early: bool,
) -> Iterator[RefusedError]:
    if work_queue.has_work(tx):
        yield RefusedError(503, "billing is behind, so the bills are not complete yet", retry_after_s=1)
    if reason := issuing.out_of_turn(month, current, earlier_lines):
        yield RefusedError(409, reason)
    elif month:
        for reason in issuing.not_final(month, current, provisional_days(tx)):
            yield RefusedError(409, reason)
        if not early and (reason := issuing.too_early(month, current, eastern_day(runtime.now(tx)))):
            yield RefusedError(409, reason)


def _uncovered_replacements(case: Case) -> list[Finding]:
    return [error for error in replacements.replacement_errors(case) if error.code == replacements.UNCOVERED]
