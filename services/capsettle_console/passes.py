"""Tokens that stand in for a key for a while: sign-in links and browser sessions.

They are in PostgreSQL, as digests, so that losing Redis signs no one out and makes no link work twice.
"""

import secrets
from datetime import timedelta
from typing import Literal

from capsettle.contracts.access import key_digest
from capsettle.runtime.transaction import Transaction

Kind = Literal["link", "session"]

_IS_GOOD = "digest = :digest AND kind = :kind AND expires_at > now()"


def issue(tx: Transaction, kind: Kind, for_key: str, lifetime: timedelta) -> str:
    """`for_key` is the key's digest."""
    token = secrets.token_urlsafe(32)
    tx.execute("DELETE FROM passes WHERE expires_at <= now()")
    sql = "INSERT INTO passes VALUES (:digest, :kind, :for_key, now() + :lifetime)"
    tx.execute(sql, digest=key_digest(token), kind=kind, for_key=for_key, lifetime=lifetime)
    return token


def look_up(tx: Transaction, kind: Kind, token: str) -> str | None:
    """The digest of the key that the token stands for."""
    sql = f"SELECT key_digest FROM passes WHERE {_IS_GOOD}"
    return tx.execute(sql, digest=key_digest(token), kind=kind).scalar()


def use_up(tx: Transaction, kind: Kind, token: str) -> str | None:
    sql = f"DELETE FROM passes WHERE {_IS_GOOD} RETURNING key_digest"
    return tx.execute(sql, digest=key_digest(token), kind=kind).scalar()
