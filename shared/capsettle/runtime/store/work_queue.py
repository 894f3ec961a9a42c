"""The work queue. `Transaction.enqueue` adds to it, and `work.Worker` takes from it."""

from collections.abc import Collection
from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import (
    ARRAY,
    Text,
    all_,
    any_,
    bindparam,
    cast,
    delete,
    exists,
    func,
    or_,
    select,
    update,
)

from capsettle.runtime.errors import BlockedError
from capsettle.runtime.store.facts import LATEST_SEQ
from capsettle.runtime.store.rules_revision import CONNECTIONS
from capsettle.runtime.store.sql import is_any
from capsettle.runtime.store.tables import deferred, outbox, parked, work
from capsettle.runtime.transaction import Transaction, WorkItem

_RETRY_AFTER = timedelta(seconds=30)
_BATCHES_OFFERED = 20
_REASONS_SHOWN = 20

# Blocked work is due again as soon as any fact changes, since that may be what it was waiting for.
_IS_DUE = or_(work.c.blocked.is_(None), work.c.blocked_at_seq < LATEST_SEQ)
# It is also retried after a while, in case the failure has passed by itself.
_IS_RUNNABLE = or_(_IS_DUE, work.c.retry_at < func.now())
_NEXT_BATCHES = (
    select(work.c.kind, work.c.batch)
    .where(_IS_RUNNABLE, work.c.kind == any_(bindparam("kinds", type_=ARRAY(Text))))
    .group_by(work.c.kind, work.c.batch)
    .order_by(work.c.batch != all_(bindparam("live", type_=ARRAY(Text))), func.min(work.c.id))
    .limit(_BATCHES_OFFERED)
)
_DUE_PARTS = select(work.c.kind, work.c.batch, work.c.part).where(_IS_DUE).distinct().subquery()
_REASONS = select(work.c.blocked).where(~_IS_DUE).distinct().order_by(work.c.blocked).limit(_REASONS_SHOWN)
# One statement, so that work which is turning into messages is counted as one or the other.
_BACKLOG = select(
    *(select(func.count()).select_from(rows).scalar_subquery() for rows in (_DUE_PARTS, outbox, parked)),
    func.array(_REASONS.scalar_subquery()),
    func.array(select(deferred.c.input_table).distinct().scalar_subquery()),
)


class QueuedItem(NamedTuple):
    id: int
    part: str
    detail: str
    trace_json: str
    facts_seq: int  # the latest when the item was read


class Backlog(NamedTuple):
    work: int
    outbox: int
    parked: int
    blocked: list[str]
    deferred_tables: list[str]


def next_batches(tx: Transaction, kinds: list[str], live: list[str]) -> list[tuple[str, str]]:
    """Each `(kind, batch)` with work to run: the `live` batches first, and then the oldest."""
    return [(kind, batch) for kind, batch in tx.execute(_NEXT_BATCHES, kinds=kinds, live=live)]


def claim(tx: Transaction, kind: str, batch: str, max_parts: int) -> list[QueuedItem]:
    """Lock the oldest parts that no other worker has, and return their items.

    An item that is enqueued from now on is another row, so a change during the calculation is never lost.
    """
    of_batch = (work.c.kind == kind, work.c.batch == batch)
    waiting = select(work.c.part).where(*of_batch, _IS_RUNNABLE).group_by(work.c.part)
    claimed: list[str] = []
    for part in tx.execute(waiting.order_by(func.min(work.c.id))).scalars().all():
        if len(claimed) < max_parts and tx.try_lock(f"{kind}/{batch}/{part}"):
            claimed.append(part)
    items = select(work.c.id, work.c.part, work.c.detail, cast(work.c.trace, Text), LATEST_SEQ)
    rows = tx.execute(items.where(*of_batch, is_any(work.c.part, claimed)).order_by(work.c.id))
    return [QueuedItem(*row) for row in rows]


def delete_items(tx: Transaction, ids: Collection[int]) -> None:
    tx.execute(delete(work).where(is_any(work.c.id, ids)))


def block_items(tx: Transaction, ids: Collection[int], reason: str, facts_seq: int) -> None:
    blocked = {"blocked": reason, "blocked_at_seq": facts_seq, "retry_at": func.now() + _RETRY_AFTER}
    tx.execute(update(work).where(is_any(work.c.id, ids)).values(blocked))


def take_blocked(tx: Transaction) -> list[tuple[str, WorkItem]]:
    """Delete the blocked items, and return each with its kind, oldest first."""
    removal = delete(work).where(work.c.blocked.is_not(None))
    rows = tx.execute(removal.returning(*work.c["id", "kind", "batch", "part", "detail"]))
    return [(kind, WorkItem(*item)) for _, kind, *item in sorted(map(tuple, rows))]


def require_unblocked(tx: Transaction, kind: str, batch: str) -> None:
    """A later stage must not build on one that is held back."""
    query = select(work.c.blocked).where(
        work.c.kind == kind, work.c.batch == batch, work.c.blocked.is_not(None)
    )
    if reason := tx.execute(query.limit(1)).scalar():
        raise BlockedError(reason)


def blocked_reason(tx: Transaction) -> str | None:
    return tx.execute(select(work.c.blocked).where(work.c.blocked.is_not(None)).limit(1)).scalar()


def has_work(tx: Transaction) -> bool:
    """Whether anything is waiting, blocked or not."""
    return bool(tx.execute(select(exists(work.select()))).scalar_one())


def backlog(tx: Transaction) -> Backlog:
    return Backlog(*tx.execute(_BACKLOG).one())


def worker_count(tx: Transaction) -> int:
    """How many processes of this service are connected to the database."""
    name = CONNECTIONS.c.application_name
    query = select(func.count(name.distinct())).where(
        CONNECTIONS.c.datname == func.current_database(), func.starts_with(name, f"capsettle-{tx.service}-")
    )
    return max(1, int(tx.execute(query).scalar_one()))
