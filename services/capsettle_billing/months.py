"""Bills as they stand, and which event months can still move by themselves."""

from datetime import date

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.contracts.messages.emergency import declarations_of
from capsettle.rules.bill_lines import DAILY_LINES
from capsettle.rules.billing.bills import bills
from capsettle.rules.calendar import eastern_day
from capsettle.rules.case import Case
from capsettle.runtime.errors import BlockedError
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.store.work_queue import blocked_reason
from capsettle.runtime.transaction import Transaction
from capsettle.validation import replacements
from capsettle_billing import ledger


def provisional_days(tx: Transaction) -> set[date]:
    """A day is final once every one of its declared intervals has been priced as final."""
    days = snapshots.declared_days(tx)
    final = set(tx.execute("SELECT start FROM priced_intervals WHERE final").scalars())
    waiting = {eastern_day(start) for start in set(declarations_of(days).starts()) - final}
    return waiting | {day.day for day in days if not day.final and not day.events.is_empty()}


def provisional_months(tx: Transaction) -> set[date]:
    return {day.replace(day=1) for day in provisional_days(tx)}


def _uncovered(case: Case) -> list[Finding]:
    return [error for error in replacements.replacement_errors(case) if error.code == replacements.UNCOVERED]


def current_bills(runtime: Runtime, tx: Transaction) -> pl.DataFrame:
    """`BILLS` with `final`, as they would be if every month were billed today."""
    if reason := blocked_reason(tx):
        raise BlockedError(f"bills are held back: {reason}")
    # The registry lets a replacement come before the commitments that it draws on.
    for error in runtime.facts.reference(tx).derived(_uncovered):
        raise BlockedError(f"bills are held back: {error.message}")
    rows = bills(runtime.facts.reference(tx).case, ledger.totals(tx), runtime.settings.scope)
    provisional = pl.Series(list(provisional_months(tx)), dtype=pl.Date)
    # A daily line can still move with a position or a test until its bill's month is over.
    this_month = eastern_day(runtime.now(tx)).replace(day=1)
    accruing = pl.col("line").is_in(DAILY_LINES) & (pl.col("bill_month") >= this_month)
    return rows.with_columns(final=~pl.col("event_month").is_in(provisional.implode()) & ~accruing)
