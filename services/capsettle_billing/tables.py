"""Billing's tables. The migrations create them, and their triggers are in the migrations alone.

Every `LargeBinary` is a frame as an Arrow stream, and its comment names the frame's schema. A `year` is the
calendar year in which a Delivery Year begins.
"""

from sqlalchemy import (
    ARRAY,
    BigInteger,
    Boolean,
    CheckConstraint,
    Column,
    Date,
    ForeignKey,
    Integer,
    LargeBinary,
    Table,
    Text,
    func,
    text,
)

from capsettle.runtime.store.sql import BYTE_ORDER_TEXT, TIMESTAMPTZ, new_metadata

metadata = new_metadata()

# A journal is the entries from one recalculation of one source. Append-only.
journals = Table(
    "postings",
    metadata,
    Column("posting", BigInteger, key="journal", primary_key=True, autoincrement=False),
    Column("source", BYTE_ORDER_TEXT, nullable=False),  # an interval's key, or such as `capacity/2028/2029`
    Column("posted_at", TIMESTAMPTZ, nullable=False, server_default=func.now()),
    # The earliest and latest `start` of its entries, so that the entries themselves need no index by time.
    Column("first_start", TIMESTAMPTZ, nullable=False),
    Column("last_start", TIMESTAMPTZ, nullable=False, index=True),
    Column("correlation_ids", ARRAY(Text), nullable=False),  # of the submissions that caused it
)

# An entry names both the account debited and the one credited, so the ledger always balances. Append-only.
entries = Table(
    "ledger",
    metadata,
    Column("posting", BigInteger, key="journal", primary_key=True),
    Column("entry", Integer, primary_key=True),  # from 1 in each journal
    Column("start", TIMESTAMPTZ, nullable=False),  # of the interval, or of the month for a daily line
    Column("amount_cents", BigInteger, CheckConstraint("amount_cents > 0"), nullable=False),
    Column("reversal", Boolean, nullable=False),  # whether it lowers the line's total
    Column("kind", Text, nullable=False),
    Column("participant", Text),
    Column("resource", Text),
    Column("line", Text, nullable=False),
    Column("debit", Text, nullable=False),
    Column("credit", Text, CheckConstraint("credit <> debit"), nullable=False),
)

# Running totals of the entries, so that making a bill need not read the ledger.
monthly_totals = Table(
    "monthly_totals",
    metadata,
    Column("event_month", Date, primary_key=True),
    Column("participant", Text, primary_key=True),  # empty where the line has none, as a key cannot be null
    Column("line", Text, primary_key=True),
    Column("amount_cents", BigInteger, nullable=False),
)

# One row for all of a month's bills. Append-only.
issued_bills = Table(
    "issued_bills",
    metadata,
    Column("bill_month", Date, primary_key=True),
    Column("issued_at", TIMESTAMPTZ, nullable=False, server_default=func.now()),
    Column("issued_by", Text, nullable=False),
    Column("last_posting", BigInteger, key="last_journal", nullable=False),  # the newest when it was issued
    # What it was calculated from, to compare the next bill with.
    Column("bills", LargeBinary, nullable=False),  # BILLS
    Column("daily", LargeBinary, nullable=False),  # WORKINGS
    Column("rules_revision", Integer, nullable=False, server_default=text("0")),
    # What had changed since the bill before.
    Column("corrections", LargeBinary, nullable=False),  # CORRECTIONS
    Column("causes", LargeBinary, nullable=False),  # CAUSES
)

# Append-only, and a trigger refuses a new line once its month, or a later one, is in `issued_bills`.
issued_lines = Table(
    "issued_lines",
    metadata,
    Column(
        "bill_month",
        Date,
        ForeignKey(issued_bills.c.bill_month, deferrable=True, initially="DEFERRED"),
        nullable=False,
    ),
    Column("event_month", Date, nullable=False),
    Column("participant", Text),
    Column("line", Text, nullable=False),
    Column("amount_cents", BigInteger, CheckConstraint("amount_cents <> 0"), nullable=False),
    Column("adjusts_month", Date, CheckConstraint("adjusts_month < bill_month")),  # the bill that it corrects
)

# Each interval as it stood when the last bill was issued.
billed_intervals = Table(
    "billed_intervals",
    metadata,
    Column("key", BYTE_ORDER_TEXT, primary_key=True),  # these two are those of its `IntervalPriced`
    Column("revision", BigInteger, nullable=False),
    Column("performance", LargeBinary, nullable=False),  # BILLED_PERFORMANCE
)

# Each interval's sums. The full result is its `IntervalPriced` snapshot.
priced_intervals = Table(
    "priced_intervals",
    metadata,
    Column("start", TIMESTAMPTZ, primary_key=True),
    Column("year", Integer, nullable=False),
    Column("final", Boolean, nullable=False),
    Column("accounts", LargeBinary, nullable=False),  # ACCOUNTS
    Column("sellers", LargeBinary, nullable=False),  # SELLERS
    Column("empty", Boolean, nullable=False),  # no resource was assessed in it
)

# The daily charges as last posted. Both frames are null until the year is first calculated.
capacity_years = Table(
    "capacity_years",
    metadata,
    Column("year", Integer, primary_key=True, autoincrement=False),
    Column("workings", LargeBinary),  # WORKINGS
    Column("tests", LargeBinary),  # TESTS
)

# Each stop-loss account's totals for the year.
stop_loss_years = Table(
    "stop_loss_years",
    metadata,
    Column("year", Integer, primary_key=True, autoincrement=False),
    Column("accounts", LargeBinary, nullable=False),  # YEAR_TOTALS
)
