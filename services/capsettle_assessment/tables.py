"""Assessment's tables. Each `LargeBinary` column is a frame, packed as an Arrow stream.

The published results are in the runtime's `snapshots`.
"""

from sqlalchemy import (
    ARRAY,
    BigInteger,
    Boolean,
    Column,
    Date,
    Identity,
    Index,
    LargeBinary,
    SmallInteger,
    Table,
    Text,
)

from capsettle.runtime.store.sql import TIMESTAMPTZ, new_metadata

metadata = new_metadata()

# The readings that metering has forwarded, in batches as they arrived. A reading may be in several.
reading_batches = Table(
    "reading_batches",
    metadata,
    Column("id", BigInteger, Identity(always=True), primary_key=True),
    Column("hour", TIMESTAMPTZ, nullable=False),
    Column("shard", SmallInteger, nullable=False),
    Column("whole_day", Boolean, nullable=False),  # these are PRD meters, which owe every hour of the day
    Column("start", TIMESTAMPTZ),  # of the interval that the rows lie in; null for longer readings
    Column("rows", LargeBinary, nullable=False),  # `VERSIONED_READINGS`
    Index(None, "hour", "shard"),
)

# What the first stage found in each declared interval and shard. A frame with no rows is zero bytes.
measured = Table(
    "measured",
    metadata,
    Column("start", TIMESTAMPTZ, primary_key=True),
    Column("shard", SmallInteger, primary_key=True),
    Column("final", Boolean, nullable=False),  # whether the day was final when this was measured
    Column("totals", LargeBinary, nullable=False),  # `TOTALS`
    Column("worst_sites", LargeBinary, nullable=False),  # `WORST_SITES`
)

# The registrations that were dispatched or tested, in the same intervals and shards as `measured`.
called = Table(
    "called",
    metadata,
    Column("start", TIMESTAMPTZ, primary_key=True),
    Column("shard", SmallInteger, primary_key=True),
    Column("calls", LargeBinary, nullable=False),  # `CALLS`
)

# The PRD meters that have data for the whole day. A shard that has none has no row.
complete_meters = Table(
    "complete_meters",
    metadata,
    Column("day", Date, primary_key=True),
    Column("shard", SmallInteger, primary_key=True),
    Column("meters", ARRAY(Text), nullable=False),
)
