"""Billing's stored results as `Books`, which is what the rules explain and reconcile from."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime

import polars as pl

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.rules.assess.assessment import INTERVALS
from capsettle.rules.case import Case, Scope
from capsettle.rules.explain.books import MegawattWorkings
from capsettle.rules.frames import stack
from capsettle.rules.price.pricing import PRICED
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing import bills, peers
from capsettle_billing.store import daily_charges, intervals, issued, journals


@dataclass(frozen=True)
class StoredBooks:
    """Given a `participant`, `performance` returns only its rows."""

    runtime: Runtime
    tx: Transaction
    participant: str | None

    @property
    def case(self) -> Case:
        return self.runtime.facts.reference(self.tx).case

    @property
    def scope(self) -> Scope:
        return self.runtime.settings.scope

    def totals(self) -> pl.DataFrame:
        bills.require_unblocked(self.tx)
        return journals.load_monthly_totals(self.tx)

    def lines(self, span: tuple[datetime, datetime], participant: str | None) -> pl.DataFrame:
        return journals.load_balances(self.tx, *span, participant)

    def performance(self, span: tuple[datetime, datetime]) -> pl.DataFrame:
        found = snapshots.rows_of(self.tx, IntervalPriced, "performance", *map(instant_key, span))
        return stack(
            [rows.filter(seller=self.participant) if self.participant else rows for rows in found], PRICED
        )

    def intervals(self, span: tuple[datetime, datetime]) -> pl.DataFrame:
        return stack(
            [*snapshots.rows_of(self.tx, IntervalAssessed, "ratio", *map(instant_key, span))], INTERVALS
        )

    def daily(self) -> pl.DataFrame:
        return daily_charges.load_posted(self.tx).workings

    def accounts(self, year: int) -> pl.DataFrame:
        return intervals.load_year_accounts(self.tx, year)

    def workings(self, start: datetime, resource: str | None) -> MegawattWorkings:
        return peers.fetch_workings(self.runtime, start, resource)

    def provisional_months(self) -> Collection[date]:
        return bills.provisional_months(self.tx)

    def issued_lines(self) -> pl.DataFrame:
        return issued.load_lines(self.tx)

    def bills_when_issued(self, bill_month: date) -> pl.DataFrame:
        return issued.load_bills_when_issued(self.tx, bill_month)
