"""The ledger's journals and entries, and the monthly totals that are kept in step with them.

A span of time here runs from `start` up to but not including `end`. No `participant` means everyone.
"""

from collections.abc import Collection
from datetime import datetime
from typing import Final

import polars as pl
from sqlalchemy import ColumnElement, Date, case, cast, func, insert, select, text

from capsettle.rules.bill_lines import PERFORMANCE_CHARGE_LINES
from capsettle.rules.billing.corrections import CAUSES
from capsettle.rules.calendar import EASTERN_ZONE, INSTANT
from capsettle.rules.capacity.greater_of import PERFORMANCE_CHARGES
from capsettle.rules.kinds import CAPACITY
from capsettle.rules.price.pricing import LINES
from capsettle.runtime.store.sql import is_any
from capsettle.runtime.transaction import Transaction
from capsettle_billing.tables import entries, journals, monthly_totals

# What identifies an amount in `LINES`.
LINE_KEY = tuple(name for name in LINES if name != "amount_cents")
_ENTRY_FIELDS = {
    "entry": pl.Int64(),
    **LINES,
    "reversal": pl.Boolean(),
    "debit": pl.String(),
    "credit": pl.String(),
}
ENTRIES = pl.Schema({"journal": pl.Int64(), **_ENTRY_FIELDS})
# As the API lists them, where a journal's number is called `posting`.
LISTED_ENTRIES = pl.Schema(
    {"posting": pl.Int64(), **_ENTRY_FIELDS, "posted_at": INSTANT, "correlation_ids": pl.String()}
)
MONTHLY_TOTALS = pl.Schema(
    {"event_month": pl.Date(), "participant": pl.String(), "line": pl.String(), "amount_cents": pl.Int64()}
)
# An amount that changed, with the correlation id of a submission that changed it.
CHANGED_AMOUNTS = pl.Schema(
    {
        **{name: CAUSES[name] for name in ("event_month", "participant", "line", "resource", "start")},
        "correlation_id": pl.String(),
    }
)

_NO_PARTICIPANT: Final = ""  # in `monthly_totals`
_LEDGER = journals.join(entries, entries.c.journal == journals.c.journal)
_NET_CENTS = func.sum(case((entries.c.reversal, -entries.c.amount_cents), else_=entries.c.amount_cents))
_EASTERN_START = func.timezone(EASTERN_ZONE, entries.c.start)
_INSERT_JOURNAL = insert(journals)
_ADD_TO_TOTALS = text("""
    INSERT INTO monthly_totals AS stored (event_month, participant, line, amount_cents)
    SELECT * FROM unnest(
        CAST(:event_month AS date[]), CAST(:participant AS text[]), CAST(:line AS text[]),
        CAST(:amount_cents AS bigint[])
    ) ON CONFLICT (event_month, participant, line) DO UPDATE
    SET amount_cents = stored.amount_cents + excluded.amount_cents
""")


def insert_journals(tx: Transaction, rows: pl.DataFrame, correlation_ids: Collection[str]) -> None:
    """Each row has a `journal`, `source`, `first_start` and `last_start`."""
    ids = list(correlation_ids)
    tx.execute_many(_INSERT_JOURNAL, ({**row, "correlation_ids": ids} for row in rows.to_dicts()))


def insert_entries(tx: Transaction, rows: pl.DataFrame) -> None:
    """`rows` follows `ENTRIES`."""
    tx.copy(entries, rows)


def add_to_monthly_totals(tx: Transaction, differences: pl.DataFrame) -> None:
    """`differences` follows `MONTHLY_TOTALS`."""
    # Sorted, so that two workers lock the rows in the same order and cannot deadlock.
    rows = differences.with_columns(pl.col("participant").fill_null(_NO_PARTICIPANT)).sort(pl.all())
    tx.execute(_ADD_TO_TOTALS, **rows.to_dict(as_series=False))


def load_monthly_totals(tx: Transaction) -> pl.DataFrame:
    """`MONTHLY_TOTALS`, other than those that have come to zero."""
    total = monthly_totals.c
    participant = func.nullif(total.participant, _NO_PARTICIPANT)
    query = select(total.event_month, participant, total.line, total.amount_cents)
    return tx.frame(query.where(total.amount_cents != 0), MONTHLY_TOTALS)


def count_entries(tx: Transaction, start: datetime, end: datetime, participant: str | None) -> int:
    query = select(func.count()).select_from(_LEDGER).where(*_entries_in(start, end, participant))
    return int(tx.execute(query).scalar_one())


def load_entries(
    tx: Transaction, start: datetime, end: datetime, participant: str | None, *, offset: int, limit: int
) -> pl.DataFrame:
    """`LISTED_ENTRIES`, in the order in which they were posted."""
    correlation_ids = func.array_to_string(journals.c.correlation_ids, " ")
    query = (
        select(journals.c.journal, *entries.c[tuple(_ENTRY_FIELDS)], journals.c.posted_at, correlation_ids)
        .select_from(_LEDGER)
        .where(*_entries_in(start, end, participant))
        .order_by(journals.c.journal, entries.c.entry)
    )
    return tx.frame(query.offset(offset).limit(limit), LISTED_ENTRIES)


def load_balances(tx: Transaction, start: datetime, end: datetime, participant: str | None) -> pl.DataFrame:
    """`LINES`: what the entries add up to, where that is not zero."""
    key = entries.c[LINE_KEY]
    query = select(*key, _NET_CENTS).select_from(_LEDGER).where(*_entries_in(start, end, participant))
    return tx.frame(query.group_by(*key).having(_NET_CENTS != 0), LINES)


def load_performance_charges(tx: Transaction, start: datetime, end: datetime) -> pl.DataFrame:
    """`PERFORMANCE_CHARGES`: what each seller was charged for each resource's shortfalls, by Eastern day."""
    key = (entries.c.resource, entries.c.participant, cast(_EASTERN_START, Date).label("day"))
    query = (
        select(*key, _NET_CENTS)
        .select_from(_LEDGER)
        .where(*_journals_in(start, end), is_any(entries.c.line, PERFORMANCE_CHARGE_LINES))
    )
    return tx.frame(query.group_by(*key), PERFORMANCE_CHARGES)


def load_changed_amounts(
    tx: Transaction, after_journal: int, *, intervals_end: datetime, days_end: datetime
) -> pl.DataFrame:
    """`CHANGED_AMOUNTS` of participants, from the journals after this one.

    An interval's amount counts if it starts before `intervals_end`, and a daily amount before `days_end`.
    """
    is_daily = entries.c.kind == CAPACITY
    query = (
        select(
            cast(func.date_trunc("month", _EASTERN_START), Date),
            *entries.c["participant", "line", "resource"],
            case((~is_daily, entries.c.start)),
            func.unnest(journals.c.correlation_ids),
        )
        .select_from(_LEDGER)
        .where(
            journals.c.journal > after_journal,
            entries.c.participant.is_not(None),
            entries.c.start < case((is_daily, days_end), else_=intervals_end),
        )
    )
    return tx.frame(query.distinct(), CHANGED_AMOUNTS)


def _journals_in(start: datetime, end: datetime) -> list[ColumnElement[bool]]:
    return [journals.c.last_start >= start, journals.c.first_start < end]


def _entries_in(start: datetime, end: datetime, participant: str | None) -> list[ColumnElement[bool]]:
    conditions = [*_journals_in(start, end), entries.c.start >= start, entries.c.start < end]
    if participant is not None:
        conditions.append(entries.c.participant == participant)
    return conditions
