"""The SQL for sign-in tokens and for changes awaiting confirmation. Expiry follows the database's clock."""

from datetime import timedelta
from enum import StrEnum

from sqlalchemy import and_, bindparam, delete, func, insert, select

from capsettle.runtime.transaction import Transaction
from capsettle_console.tables import proposals, tokens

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


def insert_proposal(tx: Transaction, id_: str, author: str, body: bytes, lifetime: timedelta) -> None:
    """Expired ones are deleted at the same time, since each can hold a large file."""
    tx.execute(delete(proposals).where(proposals.c.expires_at <= func.now()))
    tx.execute(insert(proposals).values(id=id_, author=author, body=body, expires_at=func.now() + lifetime))


def find_proposal(tx: Transaction, id_: str, author: str) -> bytes | None:
    is_theirs = (proposals.c.id == id_, proposals.c.author == author, proposals.c.expires_at > func.now())
    rows = tx.fetch_binary(select(proposals.c.body).where(*is_theirs))
    return rows[0].body if rows else None


def delete_proposal(tx: Transaction, id_: str, author: str) -> None:
    tx.execute(delete(proposals).where(proposals.c.id == id_, proposals.c.author == author))
