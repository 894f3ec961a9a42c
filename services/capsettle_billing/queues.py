"""Billing's two work queues, and how their items are written and read.

In both, a batch is a Delivery Year and is not divided into parts. So only one worker at a time changes a
year's stop-loss totals, or its daily charges.
"""

from collections.abc import Iterable
from datetime import date
from typing import Final, NamedTuple

from capsettle.runtime.service import Changes
from capsettle.runtime.transaction import WHOLE, Transaction, WorkItem

PRICING: Final = "price"  # an item's detail is the key of an interval, or `_WHOLE_YEAR`
DAILY_CHARGES: Final = "capacity"  # an item's detail is a day whose charges changed, or `_INPUTS_CHANGED`

_WHOLE_YEAR: Final = WHOLE
_INPUTS_CHANGED: Final = WHOLE


class PricingWork(NamedTuple):
    year: int
    interval_keys: set[str]
    whole_year: bool


class DailyChargesWork(NamedTuple):
    year: int
    repriced_days: set[date]  # on which an interval's price changed
    inputs_changed: bool  # an input table, or the called registrations


def enqueue_intervals(tx: Transaction, year: int, interval_keys: Iterable[str]) -> None:
    tx.enqueue(PRICING, (WorkItem(str(year), detail=key) for key in interval_keys))


def enqueue_whole_year(tx: Transaction, year: int) -> None:
    tx.enqueue(PRICING, [WorkItem(str(year), detail=_WHOLE_YEAR)])


def read_pricing_work(batch: str, changes: Changes) -> PricingWork:
    details = changes[WHOLE]
    return PricingWork(int(batch), details - {_WHOLE_YEAR}, whole_year=_WHOLE_YEAR in details)


def enqueue_repriced_days(tx: Transaction, year: int, days: Iterable[date]) -> None:
    tx.enqueue(DAILY_CHARGES, (WorkItem(str(year), detail=day.isoformat()) for day in days))


def enqueue_changed_inputs(tx: Transaction, year: int) -> None:
    tx.enqueue(DAILY_CHARGES, [WorkItem(str(year), detail=_INPUTS_CHANGED)])


def read_daily_charges_work(batch: str, changes: Changes) -> DailyChargesWork:
    details = changes[WHOLE]
    days = {date.fromisoformat(day) for day in details - {_INPUTS_CHANGED}}
    return DailyChargesWork(int(batch), days, inputs_changed=_INPUTS_CHANGED in details)
