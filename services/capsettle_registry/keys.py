"""Creating and revoking keys, so that the installation always has an operator's key that works."""

import itertools
import secrets

from pydantic import Field, SecretStr

from capsettle.contracts.access import Principal, key_digest, system
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.logs import log
from capsettle.runtime.service import Runtime
from capsettle.runtime.settings import Environment
from capsettle.runtime.transaction import Transaction
from capsettle_registry import store

_PREFIX = "cs_"
_LOCK = "keys"
_NO_OPERATOR = (
    "no operator's key is in force; set CAPSETTLE_OPERATOR_KEY to a new value and restart the registry"
)


class KeySettings(Environment):
    operator_key: SecretStr | None = Field(None, min_length=24, description="The first operator's key.")


def create(tx: Transaction, author: Principal, principal: Principal, key: str | None = None) -> str:
    """Returns the key, which is random unless one is given. It cannot be read back later."""
    key = key or _PREFIX + secrets.token_urlsafe(32)
    if not store.insert_key(tx, principal, key_digest(key), created_by=author.name):
        raise RefusedError(409, f"a key has or had the name {principal.name}; the audit log needs a new one")
    whose = f" of {principal.participant}" if principal.participant else ""
    source = f", sending {principal.source} readings" if principal.source else ""
    tx.audit(author, "create_key", f"{principal.name}: {principal.role}{whose}{source}")
    return key


def revoke(tx: Transaction, author: Principal, name: str) -> None:
    tx.lock(_LOCK)  # or the last two operators could revoke each other's keys at the same moment
    stored = store.find_key_by_name(tx, name)
    if stored is None:
        raise RefusedError(404, f"no key is named {name}")
    if stored.revoked_at is None:
        store.revoke_key(tx, name)
        if not store.has_active_operator_key(tx):  # raising undoes the revocation
            raise RefusedError(409, f"{name} is the last operator's key; create another first")
        tx.audit(author, "revoke_key", name)


def register_operator_key(_: Runtime, tx: Transaction) -> None:
    """At startup, store `CAPSETTLE_OPERATOR_KEY` if it is new. A restart never restores a revoked key."""
    setting = KeySettings.load().operator_key
    if setting is None:
        return
    tx.lock(_LOCK)
    key = setting.get_secret_value().strip()
    stored = store.find_key_by_digest(tx, key_digest(key))
    if stored is None:
        principal = Principal(name=_unused_operator_name(tx), role="operator")
        create(tx, system("setting CAPSETTLE_OPERATOR_KEY"), principal, key)
    elif stored.revoked_at:
        log.warning("operator_key_is_revoked", name=stored.name)


def list_problems(tx: Transaction) -> list[str]:
    return [] if store.has_active_operator_key(tx) else [_NO_OPERATOR]


def _unused_operator_name(tx: Transaction) -> str:
    used = set(store.list_keys(tx)["name"])
    names = itertools.chain(["operator"], (f"operator-{number}" for number in itertools.count(2)))
    return next(name for name in names if name not in used)
