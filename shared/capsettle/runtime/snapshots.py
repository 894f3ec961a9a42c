"""The newest of each snapshot message that a service has sent or heard."""

from collections.abc import Collection, Iterator
from datetime import date
from functools import cache
from typing import Any, TypeVar

import polars as pl
from pydantic import BaseModel, create_model

from capsettle.contracts.messages.base import Snapshot
from capsettle.contracts.messages.emergency import DayDeclared
from capsettle.contracts.messages.results import IntervalSnapshot
from capsettle.runtime.transaction import Transaction

S = TypeVar("S", bound=Snapshot)

_LAST_KEY = "\x7f"
_FETCHED_AT_ONCE = 50
_SOME = "SELECT key, body FROM snapshots WHERE type = %(type)s AND key = ANY(%(keys)s) ORDER BY key"
_KEEP = """
    INSERT INTO snapshots AS kept VALUES (%(type)s, %(key)s, %(revision)s, %(body)b)
    ON CONFLICT (type, key) DO UPDATE SET revision = excluded.revision, body = excluded.body
    WHERE kept.revision < excluded.revision RETURNING true
"""


def keep(tx: Transaction, message: Snapshot, body: bytes | None = None) -> bool:
    """Store the message, unless this revision or a later one is there already."""
    if tx.heard and tx.heard[0] is message:
        body = tx.heard[1]
    body = body or message.model_dump_json().encode()
    return bool(tx.blobs(_KEEP, type=message.type, key=message.key, revision=message.revision, body=body))


def announce(tx: Transaction, message: S, earlier: S | None) -> bool:
    """Store and publish a new state, unless it says what the `earlier` one did."""
    if earlier is not None and same_content(message, earlier):
        return False
    return keep(tx, message, tx.publish(message))


def same_content(one: S, other: S) -> bool:
    """Row order counts, so a sender sorts its tables."""
    names = type(one).model_fields.keys() - {"revision", "trace"}
    pairs = ((getattr(one, name), getattr(other, name)) for name in names)
    return all(a.equals(b) if isinstance(a, pl.DataFrame) else a == b for a, b in pairs)


def get(tx: Transaction, kind: type[S], key: str) -> S | None:
    return some(tx, kind, [key]).get(key)


def some(tx: Transaction, kind: type[S], keys: Collection[str]) -> dict[str, S]:
    found = tx.blobs(_SOME, type=kind.type_name(), keys=list(keys))
    return {key: kind.model_validate_json(body) for key, body in found}


def keys(
    tx: Transaction, kind: type[Snapshot], first: str | None = None, end: str | None = None
) -> list[str]:
    """In order, from `first` up to but not including `end`."""
    sql = "SELECT key FROM snapshots WHERE type = :type AND key >= :first AND key < :end ORDER BY key"
    return list(tx.execute(sql, type=kind.type_name(), first=first or "", end=end or _LAST_KEY).scalars())


def between(tx: Transaction, kind: type[S], first: str | None = None, end: str | None = None) -> Iterator[S]:
    found = keys(tx, kind, first, end)
    for at in range(0, len(found), _FETCHED_AT_ONCE):
        yield from some(tx, kind, found[at : at + _FETCHED_AT_ONCE]).values()


def rows_of(
    tx: Transaction, kind: type[IntervalSnapshot], field: str, first: str | None, end: str | None
) -> Iterator[pl.DataFrame]:
    """One table of each interval, with `final` added. The others are not unpacked."""
    found, model = keys(tx, kind, first, end), _just(kind, field)
    for at in range(0, len(found), _FETCHED_AT_ONCE):
        for _, body in tx.blobs(_SOME, type=kind.type_name(), keys=found[at : at + _FETCHED_AT_ONCE]):
            part = dict(model.model_validate_json(body))
            yield part[field].with_columns(final=part["final"])


@cache
def _just(kind: type[IntervalSnapshot], field: str) -> type[BaseModel]:
    fields: dict[str, Any] = {"final": bool, field: kind.model_fields[field].rebuild_annotation()}
    return create_model(field, **fields)


def declared_days(tx: Transaction, first: date | None = None, last: date | None = None) -> list[DayDeclared]:
    """The event days from `first` through `last`."""
    end = f"{last}{_LAST_KEY}" if last else None
    return list(between(tx, DayDeclared, str(first or ""), end))
