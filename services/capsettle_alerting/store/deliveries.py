"""Destinations, and the queue of notices for them."""

from collections.abc import Collection, Sequence
from dataclasses import asdict, dataclass, field
from datetime import timedelta
from typing import Literal, NamedTuple

import polars as pl
from pydantic_core import to_json
from sqlalchemy import and_, case, delete, func, literal_column, select, text, update
from sqlalchemy.dialects.postgresql import insert

from capsettle.contracts.messages.alerts import AlertType, Change, Severity
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.tables import deliveries, destinations

DestinationKind = Literal["webhook", "apprise"]
DeliveryState = Literal["pending", "delivered", "failed"]

DESTINATIONS = pl.Schema(
    {
        **dict.fromkeys(("name", "kind", "participant", "types", "min_severity", "target"), pl.String()),
        **dict.fromkeys(("pending", "failed"), pl.Int64()),
        "error": pl.String(),
    }
)
DELIVERIES = pl.Schema(
    {
        **dict.fromkeys(("id", "destination", "alert", "change", "state"), pl.String()),
        "attempts": pl.Int64(),
        **dict.fromkeys(("queued_at", "next_attempt_at", "delivered_at"), INSTANT),
        "error": pl.String(),
    }
)

# Not a parameter, so that a prepared statement can use the index of undelivered notices.
_IS_UNDELIVERED = deliveries.c.state != literal_column("'delivered'")
_IS_FAILING = and_(_IS_UNDELIVERED, deliveries.c.error.is_not(None))
# FOR KEY SHARE: a destination cannot be deleted while a notice is being queued for it.
_LOCKED_DESTINATIONS = select(destinations).with_for_update(read=True, key_share=True)
_INSERT_DELIVERIES = text("""
    INSERT INTO deliveries (id, destination, alert, change, body)
    SELECT id, destination, alert, change, body
    FROM json_populate_recordset(CAST(NULL AS deliveries), CAST(:rows AS json)) WITH ORDINALITY
    ORDER BY ordinality
""")
_CLAIM = text("""
    WITH next AS (
        SELECT DISTINCT ON (destination) id FROM (
            SELECT DISTINCT ON (destination, alert) id, destination, number, next_attempt_at FROM deliveries
            WHERE state = 'pending' AND destination <> ALL(:busy) ORDER BY destination, alert, number
        ) AS firsts WHERE next_attempt_at <= now() ORDER BY destination, next_attempt_at, number
    )
    UPDATE deliveries SET attempts = attempts + 1, next_attempt_at = now() + :lease FROM next, destinations
    WHERE deliveries.id = next.id AND name = destination AND state = 'pending' AND next_attempt_at <= now()
    RETURNING deliveries.id, destination, kind, body, attempts, url, secret
""")


@dataclass(frozen=True)
class StoredDestination:
    name: str
    kind: DestinationKind
    participant: str | None  # None accepts everyone's alerts, and the installation's
    types: Sequence[AlertType]  # empty accepts every type
    min_severity: Severity
    target: str  # the part of the URL that is safe to show
    url: str = field(repr=False)
    secret: str | None = field(repr=False)


@dataclass(frozen=True)
class Notice:
    """One change of an alert, to be queued for one destination."""

    id: str
    destination: str
    alert: str
    change: Change
    body: str


@dataclass(frozen=True)
class Delivery:
    """A notice with all that is needed to send it."""

    id: str
    destination: str
    kind: DestinationKind
    body: str
    attempts: int  # including this one
    url: str = field(repr=False)
    secret: str | None = field(repr=False)


class Overdue(NamedTuple):
    notices: int
    error: str


def load_destinations(tx: Transaction) -> list[StoredDestination]:
    """None of them can be deleted until the transaction ends."""
    return [StoredDestination(**row) for row in tx.execute(_LOCKED_DESTINATIONS).mappings()]


def load_destination(tx: Transaction, name: str, *, lock: bool = False) -> StoredDestination | None:
    """With `lock`, no other transaction can delete it until this one ends."""
    query = _LOCKED_DESTINATIONS if lock else select(destinations)
    row = tx.execute(query.where(destinations.c.name == name)).mappings().first()
    return StoredDestination(**row) if row else None


def save_destination(tx: Transaction, destination: StoredDestination) -> None:
    """Insert or replace it. One that exists keeps its participant."""
    new = insert(destinations).values(asdict(destination))
    replaced = ("kind", "types", "min_severity", "target", "url", "secret")
    changes = {name: new.excluded[name] for name in replaced}
    tx.execute(new.on_conflict_do_update(index_elements=["name"], set_=changes))


def delete_destination(tx: Transaction, name: str) -> None:
    """Its deliveries are deleted with it."""
    tx.execute(delete(destinations).where(destinations.c.name == name))


def list_destinations(tx: Transaction, participant: str | None) -> pl.DataFrame:
    """`DESTINATIONS`: a participant's own, or all of them."""
    query = select(
        *destinations.c["name", "kind", "participant"],
        func.nullif(func.array_to_string(destinations.c.types, " "), ""),
        *destinations.c["min_severity", "target"],
        func.count().filter(deliveries.c.state == "pending"),
        func.count().filter(deliveries.c.state == "failed"),
        func.max(deliveries.c.error),
    ).outerjoin_from(
        destinations, deliveries, and_(deliveries.c.destination == destinations.c.name, _IS_UNDELIVERED)
    )
    if participant is not None:
        query = query.where(destinations.c.participant == participant)
    return tx.frame(query.group_by(destinations.c.name).order_by(destinations.c.name), DESTINATIONS)


def insert_notices(tx: Transaction, notices: Sequence[Notice]) -> None:
    """They are numbered in the order given."""
    tx.execute(_INSERT_DELIVERIES, rows=to_json(notices).decode())


def claim(tx: Transaction, busy: Collection[str], lease: timedelta) -> list[Delivery]:
    """The next notice for each destination that is not `busy`. One alert's notices stay in order.

    The next attempt is put off by `lease`. That keeps other workers away, and brings the notice back if this
    worker dies while sending it.
    """
    return [Delivery(*row) for row in tx.execute(_CLAIM, busy=list(busy), lease=lease)]


def save_success(tx: Transaction, id_: str) -> None:
    delivered = {"state": "delivered", "delivered_at": func.now(), "next_attempt_at": None, "error": None}
    tx.execute(update(deliveries).where(deliveries.c.id == id_).values(delivered))


def save_failure(tx: Transaction, id_: str, error: str, *, wait: timedelta, give_up_after: timedelta) -> None:
    """Schedule another attempt after `wait`, unless the notice was queued over `give_up_after` ago."""
    may_retry = deliveries.c.queued_at + give_up_after >= func.now()
    tx.execute(
        update(deliveries)
        .where(deliveries.c.id == id_, deliveries.c.state == "pending")
        .values(
            error=error,
            state=case((may_retry, "pending"), else_="failed"),
            next_attempt_at=case((may_retry, func.now() + wait)),
        )
    )


def requeue_failing(tx: Transaction, destination: str) -> None:
    """Treat each undelivered notice whose last attempt failed as if it had just been queued."""
    as_new = {"state": "pending", "queued_at": func.now(), "next_attempt_at": func.now(), "attempts": 0}
    tx.execute(update(deliveries).where(deliveries.c.destination == destination, _IS_FAILING).values(as_new))


def load_overdue(tx: Transaction, older_than: timedelta) -> dict[str, Overdue]:
    """For each destination that has any, the notices that are this old and still failing."""
    query = (
        select(deliveries.c.destination, func.count(), func.max(deliveries.c.error))
        .where(_IS_FAILING, deliveries.c.queued_at < func.now() - older_than)
        .group_by(deliveries.c.destination)
    )
    return {name: Overdue(notices, error) for name, notices, error in tx.execute(query)}


def list_deliveries(
    tx: Transaction,
    *,
    participant: str | None,
    destination: str | None,
    alert_id: str | None,
    state: DeliveryState | None,
) -> pl.DataFrame:
    """`DELIVERIES`, newest first. `participant` is the destination's, and `None` matches any value."""
    wanted = (
        (destinations.c.participant, participant),
        (destinations.c.name, destination),
        (deliveries.c.alert, alert_id),
        (deliveries.c.state, state),
    )
    query = (
        select(*(deliveries.c[name] for name in DELIVERIES))
        .join_from(deliveries, destinations)
        .where(*(column == value for column, value in wanted if value is not None))
        .order_by(deliveries.c.number.desc())
    )
    return tx.frame(query, DELIVERIES)
