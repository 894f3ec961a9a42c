"""What billing does on hearing from the other services."""

from datetime import datetime

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.facts import ReferenceChanged
from capsettle.contracts.messages.results import IntervalAssessed
from capsettle.contracts.tables import PUBLISHED, REGISTRATIONS
from capsettle.rules.calendar import delivery_year, eastern_day
from capsettle.runtime import facts, snapshots
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_billing import capacity, pricing


def on_assessed(_: Runtime, tx: Transaction, message: IntervalAssessed) -> None:
    facts.lock(tx)  # or a change of parameters, in another worker, could miss this interval
    if snapshots.keep(tx, message):
        pricing.mark(tx, _year_of(message.key), [message.key])


def on_reference(runtime: Runtime, tx: Transaction, message: ReferenceChanged) -> None:
    touched = facts.apply(tx, message)
    if not touched.is_empty():
        capacity.inputs_changed(tx, runtime.facts.reference(tx).case)
    if touched.is_empty() or message.table == REGISTRATIONS.name:
        return
    assessed = snapshots.keys(tx, IntervalAssessed)
    if message.table == PUBLISHED.name:
        for key in sorted(set(assessed) & set(map(instant_key, touched["start"]))):
            pricing.mark(tx, _year_of(key), [key])
    else:
        for year in sorted(set(map(_year_of, assessed))):
            pricing.mark(tx, year, [pricing.WHOLE_YEAR])


def _year_of(key: str) -> int:
    return delivery_year(eastern_day(datetime.fromisoformat(key)))
