"""Keys, of which only a digest is stored. A revoked key keeps its row, so it and its name never return."""

import secrets

from pydantic import Field, SecretStr

from capsettle.contracts.access import Principal, key_digest, system
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.logs import log
from capsettle.runtime.service import Runtime
from capsettle.runtime.settings import Environment
from capsettle.runtime.transaction import Transaction

_PREFIX = "cs_"
_NO_OPERATOR = (
    "no operator's key is in force; set CAPSETTLE_OPERATOR_KEY to a new value and restart the registry"
)


class KeySettings(Environment):
    operator_key: SecretStr | None = Field(None, min_length=24, description="The first operator's key.")


def create(tx: Transaction, author: Principal, holder: Principal, key: str | None = None) -> str:
    key = key or _PREFIX + secrets.token_urlsafe(32)
    sql = """INSERT INTO keys (name, digest, role, participant, created_by)
        VALUES (:name, :digest, :role, :participant, :author) ON CONFLICT (name) DO NOTHING"""
    if not tx.execute(sql, **holder.model_dump(), digest=key_digest(key), author=author.name).rowcount:
        raise RefusedError(409, f"a key has or had the name {holder.name}; the audit log needs a new one")
    whose = f" of {holder.participant}" if holder.participant else ""
    tx.audit(author, "create_key", f"{holder.name}: {holder.role}{whose}")
    return key


def revoke(tx: Transaction, author: Principal, name: str) -> None:
    tx.lock("keys")
    key = tx.execute("SELECT revoked_at FROM keys WHERE name = :name", name=name).one_or_none()
    if key is None:
        raise RefusedError(404, f"no key is named {name}")
    if key.revoked_at is None:
        tx.execute("UPDATE keys SET revoked_at = now() WHERE name = :name", name=name)
        if not _has_operator(tx):
            raise RefusedError(409, f"{name} is the last operator's key; create another first")
        tx.audit(author, "revoke_key", name)


def in_force(tx: Transaction) -> dict[str, Principal]:
    """By digest."""
    found = tx.execute("SELECT digest, name, role, participant FROM keys WHERE revoked_at IS NULL")
    return {row["digest"]: Principal(**row) for row in found.mappings()}


def admit_first_operator(_: Runtime, tx: Transaction) -> None:
    """Take in `CAPSETTLE_OPERATOR_KEY`, unless it was ever known."""
    given = KeySettings.load().operator_key
    if given is None:
        return
    tx.lock("keys")
    key = given.get_secret_value().strip()
    known = tx.execute("SELECT name, revoked_at FROM keys WHERE digest = :d", d=key_digest(key)).one_or_none()
    if known is None:
        taken = set(tx.execute("SELECT name FROM keys").scalars())
        names = ("operator", *(f"operator-{number}" for number in range(2, len(taken) + 2)))
        holder = Principal(name=next(name for name in names if name not in taken), role="operator")
        create(tx, system("setting CAPSETTLE_OPERATOR_KEY"), holder, key)
    elif known.revoked_at:
        log.warning("operator_key_is_revoked", name=known.name)


def problems(tx: Transaction) -> list[str]:
    return [] if _has_operator(tx) else [_NO_OPERATOR]


def _has_operator(tx: Transaction) -> bool:
    return bool(tx.execute("SELECT true FROM keys WHERE role = 'operator' AND revoked_at IS NULL").first())
