"""The newest of each snapshot message that a service has published or received."""

from collections.abc import Collection, Iterator
from datetime import date
from functools import cache
from typing import Any, TypeVar

import polars as pl
from pydantic import BaseModel, create_model
from sqlalchemy import ARRAY, Text, any_, bindparam, select
from sqlalchemy.dialects.postgresql import insert

from capsettle.contracts.messages.base import Snapshot
from capsettle.contracts.messages.emergency import DayDeclared
from capsettle.contracts.messages.results import IntervalSnapshot
from capsettle.runtime.store.tables import snapshots
from capsettle.runtime.transaction import Transaction

S = TypeVar("S", bound=Snapshot)

_AFTER_EVERY_KEY = "\x7f"  # keys are ASCII, and sort by bytes
_FETCHED_AT_ONCE = 50
_LOAD = (
    select(*snapshots.c["key", "body"])
    .where(
        snapshots.c.type == bindparam("type"), snapshots.c.key == any_(bindparam("keys", type_=ARRAY(Text)))
    )
    .order_by(snapshots.c.key)
)
_NEW = insert(snapshots)
_SAVE = _NEW.on_conflict_do_update(
    index_elements=["type", "key"],
    set_={"revision": _NEW.excluded.revision, "body": _NEW.excluded.body},
    where=snapshots.c.revision < _NEW.excluded.revision,
).returning(snapshots.c.revision)


def save(tx: Transaction, message: Snapshot, body: bytes | None = None) -> bool:
    """Store the message, unless this revision or a later one is there already."""
    if tx.current_message and tx.current_message[0] is message:
        body = tx.current_message[1]
    body = body or message.model_dump_json().encode()
    row = {"type": message.type, "key": message.key, "revision": message.revision, "body": body}
    return tx.execute(_SAVE, **row).first() is not None


def publish_if_changed(tx: Transaction, message: S, earlier: S | None) -> bool:
    """Store and publish a new state, unless its content is that of the `earlier` one."""
    if earlier is not None and same_content(message, earlier):
        return False
    return save(tx, message, tx.publish(message))


def same_content(one: S, other: S) -> bool:
    """Row order counts, so a sender sorts its tables."""
    names = type(one).model_fields.keys() - {"revision", "trace"}
    pairs = ((getattr(one, name), getattr(other, name)) for name in names)
    return all(a.equals(b) if isinstance(a, pl.DataFrame) else a == b for a, b in pairs)


def load(tx: Transaction, kind: type[S], key: str) -> S | None:
    return load_many(tx, kind, [key]).get(key)


def load_many(tx: Transaction, kind: type[S], keys: Collection[str]) -> dict[str, S]:
    found = tx.fetch_binary(_LOAD, type=kind.type_name(), keys=list(keys))
    return {key: kind.model_validate_json(body) for key, body in found}


def keys(
    tx: Transaction, kind: type[Snapshot], first: str | None = None, end: str | None = None
) -> list[str]:
    """In order, from `first` up to but not including `end`."""
    query = select(snapshots.c.key).where(snapshots.c.type == kind.type_name())
    if first:
        query = query.where(snapshots.c.key >= first)
    if end:
        query = query.where(snapshots.c.key < end)
    return list(tx.execute(query.order_by(snapshots.c.key)).scalars())


def between(tx: Transaction, kind: type[S], first: str | None = None, end: str | None = None) -> Iterator[S]:
    found = keys(tx, kind, first, end)
    for at in range(0, len(found), _FETCHED_AT_ONCE):
        yield from load_many(tx, kind, found[at : at + _FETCHED_AT_ONCE]).values()


def rows_of(
    tx: Transaction, kind: type[IntervalSnapshot], field: str, first: str | None, end: str | None
) -> Iterator[pl.DataFrame]:
    """One table of each interval, with `final` added. The others are not unpacked."""
    found, model = keys(tx, kind, first, end), _model_of_field(kind, field)
    for at in range(0, len(found), _FETCHED_AT_ONCE):
        for _, body in tx.fetch_binary(_LOAD, type=kind.type_name(), keys=found[at : at + _FETCHED_AT_ONCE]):
            part = dict(model.model_validate_json(body))
            yield part[field].with_columns(final=part["final"])


@cache
def _model_of_field(kind: type[IntervalSnapshot], field: str) -> type[BaseModel]:
    fields: dict[str, Any] = {"final": bool, field: kind.model_fields[field].rebuild_annotation()}
    return create_model(field, **fields)


def declared_days(tx: Transaction, first: date | None = None, last: date | None = None) -> list[DayDeclared]:
    """The event days from `first` through `last`."""
    end = f"{last}{_AFTER_EVERY_KEY}" if last else None
    return list(between(tx, DayDeclared, str(first) if first else None, end))
