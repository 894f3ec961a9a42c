"""The tables that every service has in its schema.

The migrations create them, and a test checks that these declarations say the same. Triggers and storage
options are in the migrations alone.
"""

from sqlalchemy import (
    JSON,
    BigInteger,
    Column,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Sequence,
    Table,
    Text,
    UniqueConstraint,
    func,
    text,
)

from capsettle.runtime.store.sql import BYTE_ORDER_TEXT, TIMESTAMPTZ, new_metadata

metadata = new_metadata()

# The source of revisions and submission numbers. It only rises, even after a restore.
revisions = Sequence("revisions", metadata=metadata)

# Messages that are committed and not yet on the bus.
outbox = Table(
    "outbox",
    metadata,
    Column("id", BigInteger, Identity(always=True), primary_key=True),
    Column("topic", Text, nullable=False),
    Column("key", Text, nullable=False),
    Column("body", LargeBinary, nullable=False),
)

# The pieces of a large message that have arrived so far.
parts = Table(
    "parts",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("index", Integer, primary_key=True),
    Column("data", Text, nullable=False),
    Column("received_at", TIMESTAMPTZ, nullable=False, server_default=func.now()),
)

# Messages that failed in a way that no retry could help. An operator replays or discards them.
parked = Table(
    "parked",
    metadata,
    Column("id", BigInteger, Identity(always=True), primary_key=True),
    Column("topic", Text, nullable=False),
    Column("digest", LargeBinary, nullable=False),
    Column("body", LargeBinary, nullable=False),
    Column("reason", Text, nullable=False),
    Column("parked_at", TIMESTAMPTZ, nullable=False, server_default=func.now()),
    UniqueConstraint("topic", "digest"),
)

# Changes to an input table that only a later release knows. They are handled after the upgrade.
deferred = Table(
    "deferred",
    metadata,
    Column("id", BigInteger, Identity(always=True), primary_key=True),
    Column("input_table", Text, nullable=False),
    Column("topic", Text, nullable=False),
    Column("body", LargeBinary, nullable=False),
)

# At most one row: how many of the `RULE_CORRECTIONS` the service's results follow, once its work is done.
rules_revision = Table(
    "rules_revision", metadata, Column("revision", Integer, primary_key=True, autoincrement=False)
)

# The work queue: recalculations that are waiting. See `WorkItem`.
work = Table(
    "work",
    metadata,
    Column("id", BigInteger, Identity(always=True), primary_key=True),
    Column("kind", Text, nullable=False),
    Column("batch", Text, nullable=False),
    Column("unit", Text, key="part", nullable=False),
    Column("detail", Text, nullable=False),
    Column("trace", JSON, nullable=False),
    Column("blocked", Text),  # why the last attempt failed
    Column("blocked_at_seq", BigInteger),  # the latest `facts.seq` at that time
    Column("retry_at", TIMESTAMPTZ),
    Index("work_kind_batch_unit_idx", "kind", "batch", "part"),
)

# The current state of each fact of the input tables, except readings.
facts = Table(
    "facts",
    metadata,
    Column("name", Text, primary_key=True),  # of the input table
    Column("key", BYTE_ORDER_TEXT, primary_key=True),
    Column("revision", BigInteger, nullable=False),  # given by the service that owns the table
    Column("seq", BigInteger, nullable=False),  # rises in the order in which this service stored them
    Column("version", BigInteger, nullable=False, server_default=text("1")),  # the sender's
    Column("rows", JSON),  # null once withdrawn
    Column("first_at", TIMESTAMPTZ),  # these two only for interval data
    Column("last_at", TIMESTAMPTZ),
    Index(None, "seq", postgresql_where=text("first_at IS NULL")),
    Index(None, "last_at", "first_at", postgresql_where=text("first_at IS NOT NULL")),
)

# Every state that a fact of the service's own tables has had, by the submission that set it.
fact_history = Table(
    "fact_history",
    metadata,
    Column("submission", BigInteger, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("key", BYTE_ORDER_TEXT, primary_key=True),
    Column("rows", JSON),
    Index(None, "name", "key", "submission"),
)

# The rows that each submission had rejected, as its change listing gives them.
rejected_rows = Table(
    "rejected_rows",
    metadata,
    Column("submission", BigInteger, primary_key=True),
    Column("position", BigInteger, primary_key=True),
    Column("key", Text),
    Column("file_row", BigInteger),
    Column("sent", Text),
    Column("reason", Text),
)

submissions = Table(
    "submissions",
    metadata,
    Column("sender", Text, primary_key=True),
    Column("id", Text, primary_key=True),  # the sender's own
    Column("number", BigInteger, nullable=False, unique=True),  # ours, in order of acceptance
    Column("digest", Text, nullable=False),
    Column("author", Text, nullable=False),
    Column("received", TIMESTAMPTZ, nullable=False, index=True),
    Column("receipt", JSON, nullable=False),
)

# The newest of each snapshot message that the service has published or received.
snapshots = Table(
    "snapshots",
    metadata,
    Column("type", Text, primary_key=True),
    Column("key", BYTE_ORDER_TEXT, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("body", LargeBinary, nullable=False),
)
