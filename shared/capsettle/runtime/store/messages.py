"""Messages in the database: the outbox, and those that are incomplete, parked or deferred."""

import hashlib
from collections.abc import Collection

from sqlalchemy import delete, func, select
from sqlalchemy.dialects.postgresql import insert

from capsettle.contracts.status import ParkedMessage
from capsettle.runtime.bus import Record
from capsettle.runtime.parts import Part, join_parts
from capsettle.runtime.store.sql import is_any
from capsettle.runtime.store.tables import deferred, outbox, parked, parts
from capsettle.runtime.transaction import Transaction

_SEND_BATCH_ROWS = 500
_SEND_BATCH_BYTES = 8 * 2**20
_PARKED_LISTED = 10_000
_EXCERPT_BYTES = 200

_SIZE = func.octet_length(outbox.c.body)
_OLDEST = select(outbox.c.id, _SIZE.label("size")).order_by(outbox.c.id).limit(_SEND_BATCH_ROWS).subquery()
_RUNNING = select(
    _OLDEST.c.id, (func.sum(_OLDEST.c.size).over(order_by=_OLDEST.c.id) - _OLDEST.c.size).label("before")
).subquery()
_NEXT_TO_SEND = (
    select(outbox.c.id, outbox.c.topic, outbox.c.key, outbox.c.body)
    .where(outbox.c.id.in_(select(_RUNNING.c.id).where(_RUNNING.c.before < _SEND_BATCH_BYTES)))
    .order_by(outbox.c.id)
    .with_for_update(skip_locked=True)
)
_UNSENT_BYTES = select(func.coalesce(func.sum(_SIZE), 0))


def claim_unsent(tx: Transaction) -> dict[int, Record]:
    """The oldest messages by id, locked so that no other worker sends them meanwhile."""
    return {id_: Record(topic, body, key) for id_, topic, key, body in tx.fetch_binary(_NEXT_TO_SEND)}


def delete_sent(tx: Transaction, ids: Collection[int]) -> None:
    # By id, not "up to the last": an earlier id may belong to a transaction that commits later.
    tx.execute(delete(outbox).where(is_any(outbox.c.id, ids)))


def unsent_bytes(tx: Transaction) -> int:
    return int(tx.execute(_UNSENT_BYTES).scalar_one())


def add_part(tx: Transaction, part: Part) -> bytes | None:
    """Store one piece of a message. Returns the whole message if this was the last piece missing."""
    tx.lock(f"parts/{part.digest}")
    tx.execute(
        insert(parts).values(digest=part.digest, index=part.index, data=part.data).on_conflict_do_nothing()
    )
    of_message = parts.c.digest == part.digest
    if tx.execute(select(func.count()).where(of_message)).scalar_one() < part.count:
        return None
    pieces = tx.execute(delete(parts).where(of_message).returning(parts.c.index, parts.c.data))
    return join_parts(part.digest, [data for _, data in sorted(map(tuple, pieces))])


def park(tx: Transaction, record: Record, reason: str) -> None:
    """A message that is delivered twice is parked once."""
    digest = hashlib.sha256(record.body).digest()
    row = insert(parked).values(topic=record.topic, digest=digest, body=record.body, reason=reason)
    tx.execute(row.on_conflict_do_update(index_elements=["topic", "digest"], set_={"reason": reason}))


def list_parked(tx: Transaction) -> list[ParkedMessage]:
    excerpt = func.substr(parked.c.body, 1, _EXCERPT_BYTES).label("body")
    query = select(*parked.c["id", "topic", "reason", "parked_at"], excerpt)
    rows = tx.execute(query.order_by(parked.c.id).limit(_PARKED_LISTED)).mappings()
    return [
        ParkedMessage(**row, service=tx.service, excerpt=row["body"].decode(errors="replace")) for row in rows
    ]


def unpark(tx: Transaction, number: int) -> Record | None:
    removal = delete(parked).where(parked.c.id == number).returning(parked.c.topic, parked.c.body)
    row = tx.execute(removal).one_or_none()
    return Record(row.topic, row.body) if row else None


def defer(tx: Transaction, record: Record, input_table: str) -> None:
    tx.execute(insert(deferred).values(input_table=input_table, topic=record.topic, body=record.body))


def next_deferred(tx: Transaction, input_tables: Collection[str]) -> tuple[int, Record] | None:
    """The oldest deferred change to any of these tables, with its id."""
    query = select(deferred).where(is_any(deferred.c.input_table, input_tables)).order_by(deferred.c.id)
    row = tx.execute(query.limit(1)).one_or_none()
    return (row.id, Record(row.topic, row.body)) if row else None


def delete_deferred(tx: Transaction, id_: int) -> None:
    tx.execute(delete(deferred).where(deferred.c.id == id_))
