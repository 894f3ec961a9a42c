"""The deliveries still owed. Each is tried until it succeeds, for a day."""

import uuid
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from datetime import timedelta

from pydantic_core import to_json

from capsettle.contracts.messages.alerts import AlertChanged
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.delivery.destination import Route

SEND_S = 10  # the longest that one attempt may take
_FIRST_WAIT = timedelta(seconds=1)
_LONGEST_WAIT = timedelta(minutes=5)
_GIVE_UP_AFTER = timedelta(days=1)

_ADD = """
    INSERT INTO deliveries (id, destination, alert, change, body)
    SELECT id, destination, alert, change, body
    FROM json_populate_recordset(CAST(NULL AS deliveries), CAST(:rows AS json)) WITH ORDINALITY
    ORDER BY ordinality
"""
# One for each destination, and never ahead of an earlier change to the same alert. Putting off its next
# attempt keeps other workers away, and brings it back if this one dies while sending.
_CLAIM = """
    WITH next AS (
        SELECT DISTINCT ON (destination) id FROM (
            SELECT DISTINCT ON (destination, alert) id, destination, number, next_attempt_at FROM deliveries
            WHERE state = 'pending' AND destination <> ALL(:busy) ORDER BY destination, alert, number
        ) AS firsts WHERE next_attempt_at <= now() ORDER BY destination, next_attempt_at, number
    )
    UPDATE deliveries SET attempts = attempts + 1, next_attempt_at = now() + :lease FROM next, destinations
    WHERE deliveries.id = next.id AND name = destination AND state = 'pending' AND next_attempt_at <= now()
    RETURNING deliveries.id, destination, kind, body, attempts, url, secret
"""
_FAIL = """
    UPDATE deliveries SET error = :error,
        state = CASE WHEN queued_at + :patience < now() THEN 'failed' ELSE 'pending' END,
        next_attempt_at = CASE WHEN queued_at + :patience >= now() THEN now() + :wait END
    WHERE id = :id AND state = 'pending'
"""

listeners: list[Callable[[], None]] = []  # told when this process has queued something


@dataclass(frozen=True)
class Delivery:
    id: str
    destination: str
    kind: str
    body: str
    attempts: int
    url: str = field(repr=False)
    secret: str | None = field(repr=False)


def body_of(message: AlertChanged) -> str:
    """Without the trace, whose correlation ids may be another participant's."""
    return message.model_dump_json(exclude={"trace"})


def add(tx: Transaction, messages: Sequence[AlertChanged]) -> None:
    if not messages:
        return
    sql = "SELECT name, participant, types, min_severity FROM destinations FOR KEY SHARE"
    routes = [Route(*row) for row in tx.execute(sql)]
    rows = [
        {
            "id": uuid.uuid4().hex,
            "destination": route.name,
            "alert": message.alert.id,
            "change": message.change,
            "body": body_of(message),
        }
        for message in messages
        for route in routes
        if route.takes(message.alert)
    ]
    if rows:
        tx.execute(_ADD, rows=to_json(rows).decode())
        tx.after_commit += listeners


def claim(tx: Transaction, busy: Collection[str], lease: timedelta) -> list[Delivery]:
    return [Delivery(*row) for row in tx.execute(_CLAIM, busy=list(busy), lease=lease)]


def finish(tx: Transaction, delivery: Delivery, error: str | None) -> None:
    if error:
        tx.execute(
            _FAIL, id=delivery.id, error=error, wait=back_off(delivery.attempts), patience=_GIVE_UP_AFTER
        )
        return
    done = "state = 'delivered', delivered_at = now(), next_attempt_at = NULL, error = NULL"
    tx.execute(f"UPDATE deliveries SET {done} WHERE id = :id", id=delivery.id)


def retry_now(tx: Transaction, destination: str) -> None:
    """Everything that a destination has not received, given up on or not, gets another day."""
    again = "state = 'pending', queued_at = now(), next_attempt_at = now(), attempts = 0"
    failing = "destination = :name AND state <> 'delivered' AND error IS NOT NULL"
    tx.execute(f"UPDATE deliveries SET {again} WHERE {failing}", name=destination)
    tx.after_commit += listeners


def back_off(attempts: int) -> timedelta:
    return min(_FIRST_WAIT * (1 << min(attempts - 1, 20)), _LONGEST_WAIT)
