"""Publishes which registrations were assessed in events, and how they did in tests.

Billing needs both for the year's test charges. Only a test's rows change with the readings, so an event's are
published just once or twice an hour.
"""

from datetime import datetime

from capsettle.contracts.messages.results import RegistrationsCalled
from capsettle.rules.calendar import Window
from capsettle.rules.measure.dr_tests import compact_calls
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import store, work_items


def _publish_called(_: Runtime, tx: Transaction, batch: str, __: Changes) -> None:
    hour = Window.of_hour(datetime.fromisoformat(batch))
    rows = store.load_called(tx, hour)
    earlier = snapshots.load(tx, RegistrationsCalled, batch)
    if earlier or not rows.is_empty():
        message = RegistrationsCalled(revision=tx.revision(), hour=hour.start, calls=compact_calls(rows))
        snapshots.publish_if_changed(tx, message, earlier)


CALLED_REGISTRATIONS = Calculation(work_items.CALLED, _publish_called)
