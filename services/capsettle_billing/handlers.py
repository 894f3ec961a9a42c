"""What billing does with each message that it receives: store it, and enqueue the work that it causes."""

from datetime import datetime

from capsettle.contracts.columns import Stage
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.facts import ReferenceChanged
from capsettle.contracts.messages.results import IntervalAssessed, RegistrationsCalled
from capsettle.contracts.periods import Interval
from capsettle.contracts.tables import TABLES
from capsettle.rules.calendar import delivery_year, eastern_day, year_span
from capsettle.rules.kinds import TEST
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing import capacity, queues
from capsettle_billing.store import daily_charges


def on_assessed(_: Runtime, tx: Transaction, message: IntervalAssessed) -> None:
    # Without the lock, `on_reference` in another worker could overlook this interval.
    facts.lock(tx)
    if snapshots.save(tx, message):
        queues.enqueue_intervals(tx, _year_of(message.key), [message.key])


def on_registrations_called(_: Runtime, tx: Transaction, message: RegistrationsCalled) -> None:
    """A test can give a year its first daily charge. A real dispatch matters only by excusing a test."""
    facts.lock(tx)
    if snapshots.save(tx, message):
        year = delivery_year(eastern_day(message.hour))
        if TEST in message.calls["kind"] or year in daily_charges.list_years(tx):
            capacity.enqueue_years(tx, [year])


def on_reference(runtime: Runtime, tx: Transaction, message: ReferenceChanged) -> None:
    table, touched = TABLES[message.table], facts.apply(tx, message)
    if touched.is_empty():
        return
    if Stage.CAPACITY in table.affects:
        capacity.enqueue_every_year(tx, runtime.facts.reference(tx).case)
    if Stage.PRICE not in table.affects:
        return
    assessed = snapshots.keys(tx, IntervalAssessed)
    if isinstance(table.period, Interval):
        for key in sorted(set(assessed) & set(map(instant_key, touched["start"]))):
            queues.enqueue_intervals(tx, _year_of(key), [key])
        return
    # The whole year, since one day's commitment can move the stop-loss of every interval in it.
    for year in sorted(set(map(_year_of, assessed))):
        if table.period.can_affect(touched, *year_span(year)):
            queues.enqueue_whole_year(tx, year)


def enqueue_everything(runtime: Runtime, tx: Transaction) -> None:
    """Every stored result, for when the rules themselves have changed."""
    for year in sorted(set(map(_year_of, snapshots.keys(tx, IntervalAssessed)))):
        queues.enqueue_whole_year(tx, year)
    capacity.enqueue_every_year(tx, runtime.facts.reference(tx).case)


def _year_of(interval_key: str) -> int:
    return delivery_year(eastern_day(datetime.fromisoformat(interval_key)))
