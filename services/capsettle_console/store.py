"""The SQL for the tokens of sign-in links and browser sessions. Expiry follows the database's clock."""

from datetime import timedelta
from enum import StrEnum

from sqlalchemy import and_, bindparam, delete, func, insert, select

from capsettle.runtime.transaction import Transaction
from capsettle_console.tables import tokens

_IS_VALID = and_(
    tokens.c.digest == bindparam("digest"),
    tokens.c.kind == bindparam("kind"),
    tokens.c.expires_at > func.now(),
)
_FIND = select(tokens.c.key_digest).where(_IS_VALID)
_DELETE = delete(tokens).where(_IS_VALID).returning(tokens.c.key_digest)


class TokenKind(StrEnum):
    LINK = "link"
    SESSION = "session"


def insert_token(tx: Transaction, kind: TokenKind, digest: str, key_digest: str, lifetime: timedelta) -> None:
    expires_at = func.now() + lifetime
    tx.execute(
        insert(tokens).values(digest=digest, kind=kind.value, key_digest=key_digest, expires_at=expires_at)
    )


def find_key_digest(tx: Transaction, kind: TokenKind, digest: str) -> str | None:
    """The digest of the token's key, or `None` if the token is unknown or has expired."""
    return tx.execute(_FIND, digest=digest, kind=kind.value).scalar()


def delete_token(tx: Transaction, kind: TokenKind, digest: str) -> str | None:
    """Returns what `find_key_digest` would have. Of two concurrent calls, only one gets the key's digest."""
    return tx.execute(_DELETE, digest=digest, kind=kind.value).scalar()


def delete_expired_tokens(tx: Transaction) -> None:
    tx.execute(delete(tokens).where(tokens.c.expires_at <= func.now()))
