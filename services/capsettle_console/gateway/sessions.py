"""Browser sessions and one-time sign-in links: random tokens that have a key's rights for a while.

Their digests are in PostgreSQL, so that losing Redis signs no one out and makes no link work twice.
"""

import secrets
from datetime import timedelta

from capsettle.contracts import access
from capsettle.runtime.transaction import Transaction
from capsettle_console import store
from capsettle_console.store import TokenKind

SESSION_COOKIE = "capsettle_session"
SIGN_IN_PATH = "/sign-in"


def create_link(tx: Transaction, key_digest: str, lifetime: timedelta) -> str:
    """Returns the link's path."""
    return f"{SIGN_IN_PATH}/{_create_token(tx, TokenKind.LINK, key_digest, lifetime)}"


def redeem_link(tx: Transaction, token: str) -> str | None:
    """Use the link up. Returns its key's digest, or `None` if it is unknown, used or expired."""
    return store.delete_token(tx, TokenKind.LINK, access.key_digest(token))


def start_session(tx: Transaction, key_digest: str, lifetime: timedelta) -> str:
    """Returns the token for the session's cookie."""
    return _create_token(tx, TokenKind.SESSION, key_digest, lifetime)


def find_session_key(tx: Transaction, token: str) -> str | None:
    """The digest of the key that the session signed in with, or `None` if the session has ended."""
    return store.find_key_digest(tx, TokenKind.SESSION, access.key_digest(token))


def end_session(tx: Transaction, token: str) -> None:
    store.delete_token(tx, TokenKind.SESSION, access.key_digest(token))


def _create_token(tx: Transaction, kind: TokenKind, key_digest: str, lifetime: timedelta) -> str:
    token = secrets.token_urlsafe(32)
    store.delete_expired_tokens(tx)
    store.insert_token(tx, kind, access.key_digest(token), key_digest, lifetime)
    return token
