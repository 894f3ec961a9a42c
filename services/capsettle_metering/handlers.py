"""What metering does with messages from the registry and the emergency service."""

from capsettle.contracts.columns import Stage
from capsettle.contracts.messages.emergency import DayDeclared
from capsettle.contracts.messages.facts import ReferenceChanged
from capsettle.contracts.tables import TABLES
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_metering import baselines, forwarding


def on_reference(runtime: Runtime, tx: Transaction, message: ReferenceChanged) -> None:
    facts.lock(tx)
    before = runtime.facts.reference(tx)
    touched = facts.apply(tx, message)
    if touched.is_empty() or Stage.METERING not in TABLES[message.table].affects:
        return
    after = runtime.facts.reference(tx)
    forwarding.on_reference(tx, before, after)
    baselines.on_reference(tx, before, after)


def on_day(runtime: Runtime, tx: Transaction, day: DayDeclared) -> None:
    facts.lock(tx)
    earlier = snapshots.load(tx, DayDeclared, day.key)
    if snapshots.save(tx, day):
        forwarding.on_day(tx, day)
        baselines.on_day(tx, runtime.facts.reference(tx), day, earlier)
