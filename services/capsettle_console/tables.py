"""The console's own table."""

from sqlalchemy import Column, Table, Text

from capsettle.runtime.store.sql import TIMESTAMPTZ, new_metadata

metadata = new_metadata()

# The tokens of sign-in links and browser sessions. Each has the rights of one API key until it expires.
tokens = Table(
    "passes",
    metadata,
    Column("digest", Text, primary_key=True),  # of the token, which is itself never stored
    Column("kind", Text, nullable=False),  # a `store.TokenKind`
    Column("key_digest", Text, nullable=False),
    Column("expires_at", TIMESTAMPTZ, nullable=False, index=True),
)
