"""Each priced interval's sums by seller and by stop-loss account, and each year's stop-loss totals."""

from collections.abc import Collection, Iterable
from datetime import datetime
from typing import Any, NamedTuple

import polars as pl
from sqlalchemy import ARRAY, Executable, any_, bindparam, select
from sqlalchemy.dialects.postgresql import insert

from capsettle.contracts.frames import pack, unpack_all
from capsettle.rules.assess.assessment import MW_COLUMNS
from capsettle.rules.calendar import INSTANT
from capsettle.rules.exact import EXACT
from capsettle.rules.price.pricing import ACCOUNTS, PRICED
from capsettle.rules.price.stop_loss import ACCOUNT
from capsettle.runtime.store.sql import TIMESTAMPTZ
from capsettle.runtime.transaction import Transaction
from capsettle_billing.tables import priced_intervals, stop_loss_years

SELLER_KEY = ("start", "kind", "seller", "type")
SELLER_SUMS = {
    **dict.fromkeys((*MW_COLUMNS, "no_data_mw", "measured_mw"), EXACT),
    **dict.fromkeys(("uncapped_cents", "charge_cents", "measured_cents", "credit_cents"), pl.Int64()),
}
SELLERS = pl.Schema({**{name: PRICED[name] for name in SELLER_KEY}, **SELLER_SUMS, "final": pl.Boolean()})
YEAR_TOTALS = pl.Schema(
    {
        **dict.fromkeys(ACCOUNT, pl.String()),
        "uncapped_cents": pl.Int64(),  # the year's charges before the stop-loss
        "used_cents": pl.Int64(),  # and after it
        "limit_cents": pl.Int64(),  # the limit to report: it can rise from month to month
        "lowest_limit_cents": pl.Int64(),  # the lowest that any of its intervals has ever been priced with
        "limit_at": INSTANT,  # the interval that `limit_cents` is from; null if that no longer owes anything
    }
)

_NEW_INTERVAL = insert(priced_intervals)
_SAVE_INTERVAL = _NEW_INTERVAL.on_conflict_do_update(
    index_elements=["start"],
    set_={name: _NEW_INTERVAL.excluded[name] for name in ("final", "accounts", "sellers", "empty")},
)
_YEAR_ACCOUNTS = select(priced_intervals.c.accounts).where(priced_intervals.c.year == bindparam("year"))
_INTERVAL_ACCOUNTS = _YEAR_ACCOUNTS.where(
    priced_intervals.c.start == any_(bindparam("starts", type_=ARRAY(TIMESTAMPTZ)))
)
_LOAD_TOTALS = select(stop_loss_years.c.accounts).where(stop_loss_years.c.year == bindparam("year"))
_NEW_TOTALS = insert(stop_loss_years)
_SAVE_TOTALS = _NEW_TOTALS.on_conflict_do_update(
    index_elements=["year"], set_={"accounts": _NEW_TOTALS.excluded.accounts}
)


class IntervalSums(NamedTuple):
    start: datetime
    final: bool
    accounts: pl.DataFrame  # ACCOUNTS
    sellers: pl.DataFrame  # SELLERS


def save_sums(tx: Transaction, year: int, intervals: Iterable[IntervalSums]) -> None:
    rows = (
        {
            "start": interval.start,
            "year": year,
            "final": interval.final,
            "accounts": pack(interval.accounts),
            "sellers": pack(interval.sellers),
            "empty": interval.sellers.is_empty(),
        }
        for interval in intervals
    )
    tx.execute_many(_SAVE_INTERVAL, rows)


def list_empty_starts(tx: Transaction) -> list[datetime]:
    """The intervals in which no resource was assessed, such as those of a cancelled event."""
    return list(tx.execute(select(priced_intervals.c.start).where(priced_intervals.c.empty)).scalars())


def list_final_starts(tx: Transaction) -> list[datetime]:
    return list(tx.execute(select(priced_intervals.c.start).where(priced_intervals.c.final)).scalars())


def load_sellers(tx: Transaction, start: datetime, end: datetime) -> pl.DataFrame:
    """`SELLERS`, from `start` up to but not including `end`."""
    in_span = (priced_intervals.c.start >= start, priced_intervals.c.start < end)
    return _load_frames(tx, select(priced_intervals.c.sellers).where(*in_span), SELLERS)


def load_year_accounts(tx: Transaction, year: int) -> pl.DataFrame:
    """`ACCOUNTS`, for every interval of the year."""
    return _load_frames(tx, _YEAR_ACCOUNTS, ACCOUNTS, year=year)


def load_accounts(tx: Transaction, year: int, starts: Collection[datetime]) -> pl.DataFrame:
    """`ACCOUNTS`, for these intervals."""
    return _load_frames(tx, _INTERVAL_ACCOUNTS, ACCOUNTS, year=year, starts=list(starts))


def load_accounts_from(tx: Transaction, year: int, start: datetime) -> pl.DataFrame:
    """`ACCOUNTS`, from `start` to the end of the year."""
    return _load_frames(tx, _YEAR_ACCOUNTS.where(priced_intervals.c.start >= start), ACCOUNTS, year=year)


def list_priced_years(tx: Transaction) -> list[int]:
    return list(tx.execute(select(stop_loss_years.c.year).order_by(stop_loss_years.c.year)).scalars())


def load_year_totals(tx: Transaction, year: int) -> pl.DataFrame:
    """`YEAR_TOTALS`."""
    return _load_frames(tx, _LOAD_TOTALS, YEAR_TOTALS, year=year)


def save_year_totals(tx: Transaction, year: int, totals: pl.DataFrame) -> None:
    tx.execute(_SAVE_TOTALS, year=year, accounts=pack(totals))


def _load_frames(tx: Transaction, query: Executable, schema: pl.Schema, **parameters: Any) -> pl.DataFrame:
    """The frames in a query's one column, stacked."""
    return unpack_all((packed for (packed,) in tx.fetch_binary(query, **parameters)), schema)
