"""What has changed since the last issued bill, and which submissions changed it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import polars as pl

from capsettle.contracts.frames import pack, unpack, unpack_all
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.rules import tariff
from capsettle.rules.billing.bills import BILLS
from capsettle.rules.billing.corrections import (
    BILLED_PERFORMANCE,
    CAUSES,
    CORRECTIONS,
    Basis,
    billed_performance,
    corrections,
)
from capsettle.rules.calendar import midnight
from capsettle.rules.capacity.workings import WORKINGS
from capsettle.rules.frames import stack
from capsettle.rules.kinds import CAPACITY
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing import capacity, peers

_LAST = "SELECT bill_month, last_posting, bills, daily FROM issued_bills ORDER BY bill_month DESC LIMIT 1"
_MOVED = """
    SELECT key FROM snapshots LEFT JOIN billed_intervals AS billed USING (key)
    WHERE type = :type AND key < :end AND billed.revision IS DISTINCT FROM snapshots.revision ORDER BY key
"""
_AS_BILLED = "SELECT performance FROM billed_intervals WHERE key = ANY(%(keys)s)"
_KEEP = """
    INSERT INTO billed_intervals VALUES (:key, :revision, :performance)
    ON CONFLICT (key) DO UPDATE SET revision = excluded.revision, performance = excluded.performance
"""
_POSTED = pl.Schema({**dict(list(CAUSES.items())[:5]), "correlation_id": pl.String()})
_POSTED_SINCE = """
    SELECT DISTINCT CAST(date_trunc('month', start AT TIME ZONE 'America/New_York') AS date),
        participant, line, resource, CASE WHEN kind <> %(daily)s THEN start END, id
    FROM postings JOIN ledger USING (posting), unnest(correlation_ids) AS id
    WHERE posting > %(posting)s AND participant IS NOT NULL
        AND start < CASE WHEN kind = %(daily)s THEN %(days_end)s ELSE CAST(%(events_end)s AS timestamptz) END
"""


@dataclass(frozen=True)
class Pending:
    """Today's `BILLS` and `WORKINGS`, with the `CORRECTIONS` and `CAUSES` that the next bill will carry."""

    bills: pl.DataFrame
    daily: pl.DataFrame
    rows: pl.DataFrame
    causes: pl.DataFrame


def pending(runtime: Runtime, tx: Transaction, bills: pl.DataFrame) -> Pending:
    daily, rows, causes = capacity.stored(tx).workings, CORRECTIONS.to_frame(), CAUSES.to_frame()
    for month, posting, billed, billed_daily in tx.blobs(_LAST):
        keys = _moved(tx, month)
        as_billed = unpack_all((blob for (blob,) in tx.blobs(_AS_BILLED, keys=keys)), BILLED_PERFORMANCE)
        before = Basis(unpack(billed, BILLS), as_billed, unpack(billed_daily, WORKINGS))
        now = stack([performance for *_, performance in _as_priced(tx, keys)], BILLED_PERFORMANCE)
        rows = corrections(before, Basis(bills, now, daily), month)
        causes = _causes(runtime, tx, month, posting) if rows.height else causes
    return Pending(bills, daily, rows, causes)


def note_as_billed(tx: Transaction, month: date) -> None:
    """Keep each interval that this month's bill reaches as it is now, to compare with later."""
    for key, revision, performance in _as_priced(tx, _moved(tx, month)):
        tx.execute(_KEEP, key=key, revision=revision, performance=pack(performance))


def _end(bill_month: date, lag_months: int) -> str:
    """When the last month ends whose lines have been billed, if they are billed this much later."""
    year, month = divmod(bill_month.year * 12 + bill_month.month - lag_months, 12)
    return instant_key(midnight(date(year, month + 1, 1)))


def _moved(tx: Transaction, month: date) -> list[str]:
    end = _end(month, tariff.FIRST_BILL_LAG_MONTHS)
    return list(tx.execute(_MOVED, type=IntervalPriced.type_name(), end=end).scalars())


def _as_priced(tx: Transaction, keys: list[str]) -> Iterator[tuple[str, int, pl.DataFrame]]:
    for key in keys:
        priced, assessed = (
            snapshots.load_many(tx, IntervalPriced, [key]),
            snapshots.load_many(tx, IntervalAssessed, [key]),
        )
        yield key, priced[key].revision, billed_performance(priced[key].performance, assessed[key].ratio)


def _causes(runtime: Runtime, tx: Transaction, month: date, posting: int) -> pl.DataFrame:
    ends = {"days_end": _end(month, 0), "events_end": _end(month, tariff.FIRST_BILL_LAG_MONTHS)}
    posted = tx.frame(_POSTED_SINCE, _POSTED, daily=CAPACITY, posting=posting, **ends)
    ids = posted["correlation_id"].unique().to_list()
    audited = unpack(peers.ask(runtime, "registry", "POST", "/internal/audit", json=ids).content)
    # A withdrawal is also logged as a submission.
    is_withdrawal = pl.col("action").str.starts_with("withdraw_")
    changes = audited.filter(is_withdrawal | ~is_withdrawal.any().over("correlation_id")).rename(
        {"participant": "sender"}
    )
    return posted.join(changes, on="correlation_id").select(CAUSES.names())
