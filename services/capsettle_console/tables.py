"""The console's own tables."""

from sqlalchemy import Column, LargeBinary, Table, Text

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

# Uploads and forms that have been previewed, and wait for their author to confirm them.
proposals = Table(
    "proposals",
    metadata,
    Column("id", Text, primary_key=True),
    Column("author", Text, nullable=False),  # the name of the key
    Column("body", LargeBinary, nullable=False),  # a `pages.routes.confirmation.Proposal`, as JSON
    Column("expires_at", TIMESTAMPTZ, nullable=False),
)
