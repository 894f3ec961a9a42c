"""What billing does on hearing from the other services."""

from datetime import datetime

from capsettle.contracts.columns import Stage
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.facts import ReferenceChanged
from capsettle.contracts.messages.results import IntervalAssessed
from capsettle.contracts.periods import Interval
from capsettle.contracts.tables import TABLES
from capsettle.rules.calendar import delivery_year, eastern_day, year_span
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing import capacity, pricing


def on_assessed(_: Runtime, tx: Transaction, message: IntervalAssessed) -> None:
    facts.lock(tx)  # or a change of parameters, in another worker, could miss this interval
    if snapshots.save(tx, message):
        pricing.mark(tx, _year_of(message.key), [message.key])


def on_reference(runtime: Runtime, tx: Transaction, message: ReferenceChanged) -> None:
    table, touched = TABLES[message.table], facts.apply(tx, message)
    if touched.is_empty():
        return
    if Stage.CAPACITY in table.affects:
        capacity.inputs_changed(tx, runtime.facts.reference(tx).case)
    if Stage.PRICE not in table.affects:
        return
    assessed = snapshots.keys(tx, IntervalAssessed)
    if isinstance(table.period, Interval):
        for key in sorted(set(assessed) & set(map(instant_key, touched["start"]))):
            pricing.mark(tx, _year_of(key), [key])
        return
    # The whole year, since one day's commitment can move the stop-loss of every interval in it.
    for year in sorted(set(map(_year_of, assessed))):
        if table.period.overlaps(touched, *year_span(year)):
            pricing.mark(tx, year, [pricing.WHOLE_YEAR])


def _year_of(key: str) -> int:
    return delivery_year(eastern_day(datetime.fromisoformat(key)))
