"""Which destinations get a notice, and when it is retried. Each is tried until it succeeds, for a day."""

import uuid
from collections.abc import Callable, Sequence
from datetime import timedelta

from capsettle.contracts.messages.alerts import Alert, AlertChanged
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.model.alert_rules import INSTALLATION
from capsettle_alerting.model.lifecycle import SEVERITIES
from capsettle_alerting.store import deliveries
from capsettle_alerting.store.deliveries import Delivery, Notice, StoredDestination

SEND_TIMEOUT_S = 10
_FIRST_WAIT = timedelta(seconds=1)
_LONGEST_WAIT = timedelta(minutes=5)
_MAX_DOUBLINGS = 20  # far past the longest wait; without a bound, `timedelta` would overflow
_GIVE_UP_AFTER = timedelta(days=1)

listeners: list[Callable[[], None]] = []  # called when this process has queued something


def body_of(message: AlertChanged) -> str:
    """Without the trace, whose correlation ids may be another participant's."""
    return message.model_dump_json(exclude={"trace"})


def enqueue_notices(tx: Transaction, messages: Sequence[AlertChanged]) -> None:
    """Queue each change for every destination that accepts its alert."""
    if not messages:
        return
    destinations = deliveries.load_destinations(tx)
    notices = [
        Notice(uuid.uuid4().hex, destination.name, message.alert.id, message.change, body_of(message))
        for message in messages
        for destination in destinations
        if _accepts(destination, message.alert)
    ]
    if notices:
        deliveries.insert_notices(tx, notices)
        tx.after_commit += listeners


def _accepts(destination: StoredDestination, alert: Alert) -> bool:
    if destination.participant is None:
        # An event has an alert for each participant that it reaches. One is enough for whoever sees all.
        is_addressed = alert.type != "event" or alert.participant is INSTALLATION
    else:
        is_addressed = alert.participant == destination.participant
    is_severe_enough = SEVERITIES.index(alert.severity) >= SEVERITIES.index(destination.min_severity)
    return is_addressed and is_severe_enough and (not destination.types or alert.type in destination.types)


def record_attempt(tx: Transaction, delivery: Delivery, error: str | None) -> None:
    if error:
        wait = back_off(delivery.attempts)
        deliveries.save_failure(tx, delivery.id, error, wait=wait, give_up_after=_GIVE_UP_AFTER)
    else:
        deliveries.save_success(tx, delivery.id)


def retry_now(tx: Transaction, destination: str) -> None:
    """Each notice that has failed to reach the destination, given up on or not, gets another day."""
    deliveries.requeue_failing(tx, destination)
    tx.after_commit += listeners


def back_off(attempts: int) -> timedelta:
    doublings = min(attempts - 1, _MAX_DOUBLINGS)
    return min(_FIRST_WAIT * (1 << doublings), _LONGEST_WAIT)
