"""The append-only, double-entry ledger. A recalculation posts the difference from what was posted before.

A charge moves money from a participant's account to a pool, and a credit from the pool to a participant.
In portfolio scope the pools are PJM's, and only one side of each is seen here.
"""

from collections.abc import Mapping
from datetime import datetime

import polars as pl

from capsettle.rules.bill_lines import is_charge
from capsettle.rules.billing.bills import monthly_totals
from capsettle.rules.calendar import INSTANT
from capsettle.rules.price.pricing import LINES
from capsettle.runtime.transaction import Transaction

ENTRIES = pl.Schema(
    {
        "posting": pl.Int64(),
        "entry": pl.Int64(),
        **LINES,
        "reversal": pl.Boolean(),
        "debit": pl.String(),
        "credit": pl.String(),
    }
)
POSTED = pl.Schema({**ENTRIES, "posted_at": INSTANT, "correlation_ids": pl.String()})
MONTHLY_TOTALS = pl.Schema(
    {"event_month": pl.Date(), "participant": pl.String(), "line": pl.String(), "amount_cents": pl.Int64()}
)
_CENTS = pl.col("amount_cents")
_ADD_TO_TOTALS = """
    INSERT INTO monthly_totals AS kept SELECT * FROM unnest(
        CAST(:event_month AS date[]), CAST(:participant AS text[]), CAST(:line AS text[]),
        CAST(:amount_cents AS bigint[])
    ) ON CONFLICT (event_month, participant, line) DO UPDATE
    SET amount_cents = kept.amount_cents + excluded.amount_cents
"""


def post(tx: Transaction, changes: Mapping[str, tuple[pl.DataFrame, pl.DataFrame]]) -> None:
    """For each source, its `LINES` as last posted and as they are now. A source has one writer at a time."""
    signed = [
        rows.select(LINES.names()).with_columns(_CENTS * sign, source=pl.lit(source))
        for source, both in changes.items()
        for sign, rows in zip((-1, 1), both, strict=True)
    ]
    if not signed:
        return
    key = [name for name in LINES if name != "amount_cents"]
    differences = pl.concat(signed).group_by("source", *key).agg(_CENTS.sum()).filter(_CENTS != 0).sort(key)
    if differences.is_empty():
        return
    spans = differences.group_by("source", maintain_order=True).agg(
        first_start=pl.col("start").min(), last_start=pl.col("start").max()
    )
    postings = spans.with_columns(posting=pl.Series([tx.revision() for _ in range(spans.height)]))
    tx.execute_many(
        "INSERT INTO postings (posting, source, first_start, last_start, correlation_ids)"
        " VALUES (%(posting)s, %(source)s, %(first_start)s, %(last_start)s, %(ids)s)",
        [{**posting, "ids": list(tx.trace.correlation_ids)} for posting in postings.to_dicts()],
    )
    tx.copy("ledger", _entries(differences.join(postings, on="source", maintain_order="left")))
    totals = monthly_totals(differences).with_columns(pl.col("participant").fill_null("")).sort(pl.all())
    tx.execute(_ADD_TO_TOTALS, **totals.to_dict(as_series=False))


def _entries(differences: pl.DataFrame) -> pl.DataFrame:
    own = pl.coalesce("participant:" + pl.col("participant"), "line")
    pool = "pool:" + pl.col("kind")
    pays = (_CENTS < 0) != is_charge(differences)
    return differences.with_columns(
        _CENTS.abs(),
        entry=pl.int_range(1, pl.len() + 1).over("posting"),
        reversal=_CENTS < 0,
        debit=pl.when(pays).then(own).otherwise(pool),
        credit=pl.when(pays).then(pool).otherwise(own),
    ).select(ENTRIES.names())


def require_balanced_pools(lines: pl.DataFrame) -> None:
    """Every cent that the market is charged in an interval goes to someone. If not, nothing is posted."""
    left = lines.group_by("start", "kind").agg(
        pl.when(is_charge(lines)).then(_CENTS).otherwise(-_CENTS).sum()
    )
    for start, kind, cents in left.filter(_CENTS != 0).head(1).iter_rows():
        raise ArithmeticError(f"the {kind} pool of {start} is out by {cents} cents")


def totals(tx: Transaction) -> pl.DataFrame:
    sql = """SELECT event_month, nullif(participant, ''), line, amount_cents
        FROM monthly_totals WHERE amount_cents <> 0"""
    return tx.frame(sql, MONTHLY_TOTALS)


_POSTED_IN = """FROM postings JOIN ledger USING (posting)
    WHERE last_start >= %(start)s AND first_start < %(end)s AND start >= %(start)s AND start < %(end)s
        AND (%(participant)s::text IS NULL OR participant = %(participant)s)"""


def count(tx: Transaction, start: datetime, end: datetime, participant: str | None) -> int:
    return int(tx.blobs(f"SELECT count(*) {_POSTED_IN}", start=start, end=end, participant=participant)[0][0])


def balances(tx: Transaction, start: datetime, end: datetime, participant: str | None) -> pl.DataFrame:
    """`LINES`: what the entries add up to."""
    key = ", ".join(name for name in LINES if name != "amount_cents")
    net = "sum(CASE WHEN reversal THEN -amount_cents ELSE amount_cents END)"
    sql = f"SELECT {key}, {net} {_POSTED_IN} GROUP BY {key} HAVING {net} <> 0"
    return tx.frame(sql, LINES, start=start, end=end, participant=participant)


def entries(
    tx: Transaction, start: datetime, end: datetime, participant: str | None, offset: int, limit: int
) -> pl.DataFrame:
    """`POSTED`, in the order of posting."""
    columns = f"{', '.join(ENTRIES)}, posted_at, array_to_string(correlation_ids, ' ')"
    sql = f"SELECT {columns} {_POSTED_IN} ORDER BY posting, entry OFFSET %(offset)s LIMIT %(limit)s"
    return tx.frame(sql, POSTED, start=start, end=end, participant=participant, offset=offset, limit=limit)
