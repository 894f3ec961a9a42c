"""All of the registry's SQL: keys, and the audit log."""

from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

import polars as pl
from sqlalchemy import ColumnElement, exists, func, select, update
from sqlalchemy.dialects.postgresql import insert

from capsettle.contracts.access import Principal
from capsettle.contracts.messages.facts import ChangeAudited
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.store.sql import is_any
from capsettle.runtime.transaction import Transaction
from capsettle_registry.tables import audit, keys

KEYS = pl.Schema(
    {
        **dict.fromkeys(("name", "role", "participant"), pl.String()),
        "created_at": INSTANT,
        "created_by": pl.String(),
        "revoked_at": INSTANT,
        "source": pl.String(),
    }
)
AUDIT_ENTRIES = pl.Schema(
    {
        "at": INSTANT,
        **dict.fromkeys(("service", "author", "participant", "action", "detail"), pl.String()),
        "correlation_id": pl.String(),
    }
)

_IS_ACTIVE = keys.c.revoked_at.is_(None)
_ACTIVE_KEYS = select(*keys.c["digest", "name", "role", "participant", "source"]).where(_IS_ACTIVE)
_INSERT_AUDIT_ENTRY = insert(audit).on_conflict_do_nothing()
_AUDIT_ENTRIES = select(*audit.c[tuple(AUDIT_ENTRIES)])


class StoredKey(NamedTuple):
    name: str
    revoked_at: datetime | None


class AuditFilter(NamedTuple):
    """From `start` up to but not including `end`. `None` matches anything."""

    start: datetime
    end: datetime
    participant: str | None
    author: str | None
    action: str | None


def insert_key(tx: Transaction, principal: Principal, digest: str, created_by: str) -> bool:
    """False if a key has, or once had, this name."""
    row = insert(keys).values(
        name=principal.name,
        digest=digest,
        role=principal.role,
        participant=principal.participant,
        source=principal.source,
        created_by=created_by,
    )
    inserted = tx.execute(row.on_conflict_do_nothing(index_elements=["name"]).returning(keys.c.name))
    return inserted.first() is not None


def revoke_key(tx: Transaction, name: str) -> None:
    tx.execute(update(keys).where(keys.c.name == name).values(revoked_at=func.now()))


def find_key_by_name(tx: Transaction, name: str) -> StoredKey | None:
    return _find_key(tx, keys.c.name == name)


def find_key_by_digest(tx: Transaction, digest: str) -> StoredKey | None:
    return _find_key(tx, keys.c.digest == digest)


def list_keys(tx: Transaction) -> pl.DataFrame:
    """`KEYS`, with the revoked ones, oldest first."""
    return tx.frame(select(*keys.c[tuple(KEYS)]).order_by(keys.c.created_at, keys.c.name), KEYS)


def load_active_keys(tx: Transaction) -> dict[str, Principal]:
    """Whom each key that is not revoked stands for, by its digest."""
    return {
        digest: Principal(name=name, role=role, participant=participant, source=source)
        for digest, name, role, participant, source in tx.execute(_ACTIVE_KEYS)
    }


def has_active_operator_key(tx: Transaction) -> bool:
    return bool(tx.execute(select(exists().where(keys.c.role == "operator", _IS_ACTIVE))).scalar_one())


def insert_audit_entry(tx: Transaction, change: ChangeAudited, correlation_id: str | None) -> None:
    """An entry that is delivered twice is stored once."""
    fields = change.model_dump(include={"id", "at", "service", "author", "participant", "action", "detail"})
    tx.execute(_INSERT_AUDIT_ENTRY, **fields, correlation_id=correlation_id)


def count_audit_entries(tx: Transaction, wanted: AuditFilter) -> int:
    return int(tx.execute(select(func.count()).select_from(audit).where(*_conditions(wanted))).scalar_one())


def load_audit_entries(
    tx: Transaction, wanted: AuditFilter, *, offset: int | None, limit: int | None
) -> pl.DataFrame:
    """`AUDIT_ENTRIES`, newest first."""
    query = _AUDIT_ENTRIES.where(*_conditions(wanted)).order_by(audit.c.at.desc(), audit.c.id)
    return tx.frame(query.offset(offset).limit(limit), AUDIT_ENTRIES)


def load_correlated_entries(tx: Transaction, correlation_ids: Collection[str]) -> pl.DataFrame:
    """`AUDIT_ENTRIES` with any of these correlation ids."""
    return tx.frame(_AUDIT_ENTRIES.where(is_any(audit.c.correlation_id, correlation_ids)), AUDIT_ENTRIES)


def _find_key(tx: Transaction, condition: ColumnElement[bool]) -> StoredKey | None:
    row = tx.execute(select(keys.c.name, keys.c.revoked_at).where(condition)).one_or_none()
    return StoredKey(*row) if row else None


def _conditions(wanted: AuditFilter) -> list[ColumnElement[bool]]:
    values = {"participant": wanted.participant, "author": wanted.author, "action": wanted.action}
    matches = (audit.c[name] == value for name, value in values.items() if value is not None)
    return [audit.c.at >= wanted.start, audit.c.at < wanted.end, *matches]
