"""The emergency service's tables. Actions and dispatches are in the runtime's `facts`."""

from sqlalchemy import ARRAY, Boolean, CheckConstraint, Column, Date, Integer, Table, Text, func, text, true

from capsettle.runtime.store.sql import TIMESTAMPTZ, new_metadata

metadata = new_metadata()

# The event days that an operator has made final before their data deadline.
closed_days = Table("closed_days", metadata, Column("day", Date, primary_key=True))

# The latest state of each posting in PJM's feed, with a row for each of its regions.
postings = Table(
    "postings",
    metadata,
    Column("key", Text, nullable=False, index=True),  # the rows under one key are replaced together
    Column("posting", Text),  # PJM's id
    Column("type", Text, nullable=False),
    Column("priority", Text),
    Column("region", Text),  # as PJM names it
    Column("effect", Text, nullable=False),  # see `postings.feed.Effect`
    Column("action", Text),  # the action and the area that `type` and `region` stand for, if known
    Column("area", Text),
    Column("start", TIMESTAMPTZ, nullable=False),
    Column("end", TIMESTAMPTZ),
    Column("cancelled", TIMESTAMPTZ),
)

# One row: the schedule for polling the feed, which all workers share, and how the last polls went.
postings_feed = Table(
    "postings_feed",
    metadata,
    Column("only_row", Boolean, CheckConstraint("only_row"), primary_key=True, server_default=true()),
    Column("began_at", TIMESTAMPTZ, nullable=False, server_default=func.now()),  # when first configured
    Column("due_at", TIMESTAMPTZ, nullable=False, server_default=func.now()),  # the next poll
    Column("answered_at", TIMESTAMPTZ),
    Column("failures", Integer, nullable=False, server_default=text("0")),  # since the last answer
    Column("error", Text),  # of the last of those failures
    Column("problems", ARRAY(Text), nullable=False, server_default="{}"),  # postings that could not be used
)
