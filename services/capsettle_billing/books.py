"""Billing's stores, as the books that explanations and reconciliations are read from."""

import base64
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime

import polars as pl

from capsettle.contracts.frames import unpack
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.rules.assess.assessment import INTERVALS
from capsettle.rules.case import Case, Scope
from capsettle.rules.explain.books import MegawattWorkings
from capsettle.rules.frames import stack
from capsettle.rules.price.pricing import PRICED
from capsettle.runtime.errors import BlockedError
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.store.work_queue import blocked_reason
from capsettle.runtime.transaction import Transaction
from capsettle_billing import capacity, ledger, months, peers
from capsettle_billing.stop_loss import stored_accounts


def hold_still(tx: Transaction) -> None:
    """Before anything else: the whole transaction then sees one state of the ledger."""
    tx.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")


@dataclass(frozen=True)
class StoredBooks:
    """Performance is read for `participant` alone, where there is one."""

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
        if reason := blocked_reason(self.tx):
            raise BlockedError(f"bills are held back: {reason}")
        return ledger.totals(self.tx)

    def lines(self, span: tuple[datetime, datetime], participant: str | None) -> pl.DataFrame:
        return ledger.balances(self.tx, *span, participant)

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
        return capacity.stored(self.tx).workings

    def accounts(self, year: int) -> pl.DataFrame:
        return stored_accounts(self.tx, year)

    def workings(self, start: datetime, resource: str | None) -> MegawattWorkings:
        asked = {"start": instant_key(start), "resource": resource or ""}
        frames = peers.ask(self.runtime, "assessment", "GET", "/internal/workings", params=asked).json()
        return MegawattWorkings(**{name: unpack(base64.b64decode(text)) for name, text in frames.items()})

    def provisional_months(self) -> Collection[date]:
        return months.provisional_months(self.tx)
