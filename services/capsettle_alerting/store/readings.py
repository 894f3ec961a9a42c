"""Batches of `VERSIONED_READINGS`: those not merged yet, and the one merged batch."""

from datetime import datetime

import polars as pl
from sqlalchemy import bindparam, delete, exists, insert, select, text

from capsettle.contracts.frames import pack, unpack_all
from capsettle.contracts.messages.metering import VERSIONED_READINGS
from capsettle.runtime.store.sql import TIMESTAMPTZ
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.tables import readings

HAS_UNMERGED = exists().where(~readings.c.merged, readings.c.hour < bindparam("now", type_=TIMESTAMPTZ))

_CLAIMED_BYTES = 4_000_000
_INSERT = insert(readings)
# The table has no key, so a batch is identified by its physical address, `ctid`.
_CLAIM_UNMERGED = text("""
    DELETE FROM readings WHERE ctid IN (
        SELECT ctid FROM (
            SELECT ctid, sum(octet_length(rows)) OVER (ORDER BY hour, ctid) - octet_length(rows) AS before
            FROM readings WHERE NOT merged AND hour < :now
        ) AS sized WHERE before < :max_bytes
    ) RETURNING rows
""")


def insert_unmerged(tx: Transaction, rows: pl.DataFrame, *, merge_after: datetime) -> None:
    tx.execute(_INSERT, hour=merge_after, merged=False, rows=pack(rows))


def has_unmerged(tx: Transaction, now: datetime) -> bool:
    """Whether a batch is ready to be merged."""
    return bool(tx.execute(select(HAS_UNMERGED), now=now).scalar_one())


def claim_unmerged(tx: Transaction, now: datetime) -> pl.DataFrame:
    """Delete and return the oldest few megabytes, so that a backlog of hours need not fit in memory."""
    batches = tx.fetch_binary(_CLAIM_UNMERGED, now=now, max_bytes=_CLAIMED_BYTES)
    return unpack_all((rows for (rows,) in batches), VERSIONED_READINGS)


def load_merged(tx: Transaction) -> pl.DataFrame:
    batches = tx.fetch_binary(select(readings.c.rows).where(readings.c.merged))
    return unpack_all((rows for (rows,) in batches), VERSIONED_READINGS)


def replace_merged(tx: Transaction, rows: pl.DataFrame, now: datetime) -> None:
    tx.execute(delete(readings).where(readings.c.merged))
    tx.execute(_INSERT, hour=now, merged=True, rows=pack(rows))
