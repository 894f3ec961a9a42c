"""Alerting's tables. The migrations create them, along with a trigger and the function `cents_before`."""

from sqlalchemy import (
    ARRAY,
    JSON,
    BigInteger,
    Boolean,
    Column,
    Date,
    ForeignKey,
    Identity,
    Index,
    Integer,
    LargeBinary,
    Numeric,
    PrimaryKeyConstraint,
    Table,
    Text,
    func,
    text,
    true,
)

from capsettle.runtime.store.sql import BYTE_ORDER_TEXT, TIMESTAMPTZ, new_metadata

metadata = new_metadata()

# Each alert as it stands. The columns are the fields of `Alert`.
alerts = Table(
    "alerts",
    metadata,
    Column("id", Text, primary_key=True),
    Column("type", Text, nullable=False),
    Column("participant", Text),  # null for the installation's own alerts
    Column("subject", BYTE_ORDER_TEXT, nullable=False),
    Column("state", Text, nullable=False),
    Column("severity", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("figures", JSON, nullable=False),
    Column("paged", Boolean, nullable=False),
    Column("opened_at", TIMESTAMPTZ, nullable=False),
    Column("escalates_at", TIMESTAMPTZ),
    Column("acknowledged_at", TIMESTAMPTZ),
    Column("acknowledged_by", Text),
    Column("resolved_at", TIMESTAMPTZ),
    Column("amendment", Text),
    Column("amended_at", TIMESTAMPTZ),
    Column("revised_message", Text),
    Index(
        "alerts_type_coalesce_subject_idx",
        "type",
        text("coalesce(participant, '')"),
        "subject",
        unique=True,
        postgresql_where=text("state <> 'resolved'"),
    ),
    Index(None, "type", "subject"),
    Index(None, "escalates_at", postgresql_where=text("escalates_at IS NOT NULL")),
)

# Every change of every alert. A trigger refuses updates and deletes.
history = Table(
    "history",
    metadata,
    Column("revision", BigInteger, primary_key=True, autoincrement=False),
    Column("time", TIMESTAMPTZ, nullable=False),
    Column("alert", Text, ForeignKey("alerts.id"), nullable=False, index=True),
    Column("type", Text, nullable=False),
    Column("participant", Text),
    Column("state", Text, nullable=False),  # a `Change`, such as "escalated"
    Column("severity", Text, nullable=False),
    Column("message", Text, nullable=False),
    Column("paged", Boolean, nullable=False),
    Column("author", Text),  # who acknowledged it
)

# The alert rules that a participant, or the installation, has set for itself.
alert_rules = Table(
    "rules",
    metadata,
    Column("participant", Text, primary_key=True),
    Column("given", JSON, key="overrides", nullable=False),
)

# Where notices go, and which alerts each place accepts.
destinations = Table(
    "destinations",
    metadata,
    Column("name", Text, primary_key=True),
    Column("kind", Text, nullable=False),
    Column("participant", Text),  # null accepts everyone's alerts
    Column("types", ARRAY(Text), nullable=False),  # empty accepts every type
    Column("min_severity", Text, nullable=False),
    Column("target", Text, nullable=False),  # the part of the URL that is safe to show
    Column("url", Text, nullable=False),
    Column("secret", Text),
)

# The delivery queue: a notice of one change for one destination. Its times are real, even on a manual clock.
deliveries = Table(
    "deliveries",
    metadata,
    Column("id", Text, primary_key=True),
    Column("number", BigInteger, Identity(always=True)),  # the order of queueing
    Column("destination", Text, ForeignKey("destinations.name", ondelete="CASCADE"), nullable=False),
    Column("alert", Text, nullable=False),
    Column("change", Text, nullable=False),
    Column("body", Text, nullable=False),
    Column("state", Text, nullable=False, server_default="pending"),
    Column("attempts", Integer, nullable=False, server_default=text("0")),
    Column("queued_at", TIMESTAMPTZ, nullable=False, server_default=func.now()),
    Column("next_attempt_at", TIMESTAMPTZ, server_default=func.now()),
    Column("delivered_at", TIMESTAMPTZ),
    Column("error", Text),  # of the latest attempt
    Index(None, "destination", "alert", "number", postgresql_where=text("state <> 'delivered'")),
)

# The remaining tables hold what the checks need of the other services' messages.

# The events in each day's latest declaration.
events = Table(
    "events",
    metadata,
    Column("day", Date, primary_key=True),
    Column("event", Text, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("kind", Text, nullable=False),
    Column("area", Text, nullable=False),
    Column("lead_minutes", Integer),
    Column("registration", Text),
    Column("start", TIMESTAMPTZ, nullable=False),
    Column("end", TIMESTAMPTZ),
    Column("final", Boolean, nullable=False),
    Column("unjudged", Boolean, key="needs_evaluation", nullable=False, server_default=true()),
)

# Interval snapshots not yet summarised in the next four tables. Each waits until its interval has begun.
new_results = Table(
    "unread",
    metadata,
    Column("type", Text, nullable=False),  # of the message
    Column("start", TIMESTAMPTZ, nullable=False, index=True),
)

# How each seller performed in each interval.
standings = Table(
    "standings",
    metadata,
    Column("start", TIMESTAMPTZ, primary_key=True),
    Column("participant", Text, primary_key=True),
    Column("expected_mw", Numeric, nullable=False),
    Column("short_mw", Numeric, nullable=False),  # as measured, so without `no_data_mw`
    Column("no_data_mw", Numeric, nullable=False),
    Column("silent_meters", Integer, nullable=False),
    Column("worst", JSON),  # the sites that are furthest short
    Column("held_until", TIMESTAMPTZ),  # a doubtful shortfall is not evaluated before this time
    Column("unjudged", Boolean, key="needs_evaluation", nullable=False),
    Index(None, "start", postgresql_where=text("unjudged")),
)

# The intervals in which some of a seller's meters have no data.
gaps = Table(
    "gaps",
    metadata,
    Column("start", TIMESTAMPTZ, primary_key=True),
    Column("participant", Text, primary_key=True),
    Column("no_data_mw", Numeric, nullable=False),
    Column("silent_meters", Integer, nullable=False),
    Column("named", JSON, nullable=False),  # the largest of those meters
    Column("final", Boolean, nullable=False),
    Column("unjudged", Boolean, key="needs_evaluation", nullable=False, server_default=true()),
    Index(None, "start", postgresql_where=text("unjudged")),
)

# Each seller's charge for measured shortfalls.
seller_costs = Table(
    "seller_costs",
    metadata,
    Column("start", TIMESTAMPTZ, index=True),
    Column("participant", Text),
    Column("cents", BigInteger, nullable=False),
    Column("total_cents", BigInteger),  # a running total, so that any episode's cost is two look-ups
    PrimaryKeyConstraint("participant", "start"),
)

# Each stop-loss account's firm charge: one for missing data counts only once its day is final.
account_costs = Table(
    "account_costs",
    metadata,
    Column("start", TIMESTAMPTZ, index=True),
    Column("participant", Text),
    Column("account", Text),
    Column("cents", BigInteger, nullable=False),
    PrimaryKeyConstraint("participant", "account", "start"),
)

# The intervals whose MW or dollars changed after a seller's shortfall alert resolved, until it is revised.
corrected_intervals = Table(
    "corrected_intervals",
    metadata,
    Column("start", TIMESTAMPTZ, primary_key=True),
    Column("participant", Text, primary_key=True),
)

# Billing's figures for each account and Delivery Year. They include charges for data that is still awaited.
stop_losses = Table(
    "stop_losses",
    metadata,
    Column("year", Integer, primary_key=True),
    Column("participant", Text, primary_key=True),
    Column("account", Text, primary_key=True),
    Column("revision", BigInteger, nullable=False),
    Column("used_cents", BigInteger, nullable=False),
    Column("limit_cents", BigInteger, nullable=False),
    Column("unjudged", Boolean, key="needs_evaluation", nullable=False, server_default=true()),
)

# Batches of readings as they were received, and one `merged` batch with each meter's latest reading.
readings = Table(
    "readings",
    metadata,
    Column("hour", TIMESTAMPTZ, nullable=False),  # a batch is not merged before this time
    Column("merged", Boolean, nullable=False),
    Column("rows", LargeBinary, nullable=False),  # `VERSIONED_READINGS`, packed
)
