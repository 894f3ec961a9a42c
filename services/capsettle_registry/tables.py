"""The registry's own tables. The input tables are stored in the runtime's `facts`."""

from sqlalchemy import Column, Index, Table, Text, func, text

from capsettle.runtime.store.sql import TIMESTAMPTZ, new_metadata

metadata = new_metadata()

# A revoked key's row stays, so that neither the key nor its name can be used again.
keys = Table(
    "keys",
    metadata,
    Column("name", Text, primary_key=True),
    Column("digest", Text, nullable=False, unique=True),  # the key itself is never stored
    Column("role", Text, nullable=False),
    Column("participant", Text),  # null if the key sees everyone's data
    Column("created_at", TIMESTAMPTZ, nullable=False, server_default=func.now()),
    Column("created_by", Text, nullable=False),
    Column("revoked_at", TIMESTAMPTZ),
    Column("source", Text),  # given to the readings that the key sends without one
)

# Who changed what, in every service. A trigger makes it append-only.
audit = Table(
    "audit",
    metadata,
    Column("id", Text, primary_key=True),
    Column("at", TIMESTAMPTZ, nullable=False, index=True),
    Column("service", Text, nullable=False),
    Column("author", Text, nullable=False),
    Column("participant", Text),  # the author's; null for an operator
    Column("action", Text, nullable=False),
    Column("detail", Text, nullable=False),
    Column("correlation_id", Text, index=True),  # of the request, and so of every result that it changed
    Index(None, "participant", "at", postgresql_where=text("participant IS NOT NULL")),
)
