"""Metering's tables. Prices and operations are in the runtime's `facts`."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Index,
    Integer,
    Numeric,
    PrimaryKeyConstraint,
    SmallInteger,
    Table,
    Text,
    text,
)

from capsettle.runtime.store.sql import BYTE_ORDER_TEXT, TIMESTAMPTZ, new_metadata

metadata = new_metadata()

# Every version of every reading, in a partition for each Eastern day. A correction is another row.
readings = Table(
    "readings",
    metadata,
    Column("hour", TIMESTAMPTZ, nullable=False),  # the clock hour that `start` lies in
    Column("start", TIMESTAMPTZ, nullable=False),
    Column("submission", BigInteger, nullable=False),  # the runtime's `submissions.number`
    Column("version", BigInteger, nullable=False),
    Column("ordinal", Integer, nullable=False),  # counts the rows that a reading has had, whoever sent them
    Column("minutes", SmallInteger, nullable=False),
    Column("estimated", Boolean, nullable=False),
    Column("meter", BYTE_ORDER_TEXT, nullable=False),
    Column("sender", BYTE_ORDER_TEXT, nullable=False),  # a participant, or `OPERATOR_SENDER`
    Column("kw", Numeric),  # null if the reading is withdrawn, or gives only a comparison load
    Column("comparison_kw", Numeric),
    # Telemetry has its own versions, but `ordinal` counts all sources' rows, so the key need not have this.
    Column("source", Text),
    # `hour` comes first, so that a burst of readings writes to one small part of the index.
    PrimaryKeyConstraint("hour", "meter", "start", "minutes", "ordinal"),
    Index(None, "hour", postgresql_where=text("kw IS NULL")),
    postgresql_partition_by="RANGE (hour)",
)

# The lengths and sources that an hour's readings may have. With no key, no writer waits for another.
reading_kinds = Table(
    "reading_kinds",
    metadata,
    Column("hour", TIMESTAMPTZ, nullable=False, index=True),
    Column("minutes", SmallInteger, nullable=False),
    Column("source", Text),
)

# The hours whose readings are forwarded: every hour of an event day, and the lead time before a dispatch.
event_hours = Table(
    "event_hours",
    metadata,
    Column("hour", TIMESTAMPTZ, primary_key=True),
    Column("near_event", Boolean, nullable=False),  # if not, only PRD meters' readings are forwarded
)
