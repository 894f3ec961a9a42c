"""Each account's year against its stop-loss. It is what ties one interval's charges to another's."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import Self

import polars as pl

from capsettle.contracts.frames import pack, unpack_all
from capsettle.contracts.messages.results import StopLossUsed
from capsettle.rules.calendar import INSTANT
from capsettle.rules.price.pricing import ACCOUNTS
from capsettle.rules.price.stop_loss import ACCOUNT
from capsettle.runtime.transaction import Transaction

YEAR_TOTALS = pl.Schema(
    {
        **dict.fromkeys(ACCOUNT, pl.String()),
        **dict.fromkeys(("uncapped_cents", "used_cents", "limit_cents", "lowest_limit_cents"), pl.Int64()),
        "limit_at": INSTANT,  # the latest interval that the account has owed in
    }
)


def stored_accounts(tx: Transaction, year: int, starts: Collection[datetime] | None = None) -> pl.DataFrame:
    """`ACCOUNTS`, for these intervals or for all of the year."""
    sql = "SELECT accounts FROM priced_intervals WHERE year = %(year)s"
    sql += "" if starts is None else " AND start = ANY(%(starts)s)"
    return unpack_all((blob for (blob,) in tx.blobs(sql, year=year, starts=list(starts or ()))), ACCOUNTS)


@dataclass(frozen=True)
class YearTotals:
    year: int
    rows: pl.DataFrame

    @classmethod
    def load(cls, tx: Transaction, year: int) -> Self:
        found = tx.blobs("SELECT accounts FROM stop_loss_years WHERE year = %(year)s", year=year)
        return cls(year, unpack_all((blob for (blob,) in found), YEAR_TOTALS))

    def replacing(self, old: pl.DataFrame, new: pl.DataFrame) -> Self:
        """The totals once these `ACCOUNTS` rows have taken the place of those."""
        taken_back = old.select(*ACCOUNT, -pl.col("uncapped_cents"), used_cents=-pl.col("charge_cents"))
        added = new.rename({"charge_cents": "used_cents", "start": "limit_at"}).with_columns(
            lowest_limit_cents="limit_cents"
        )
        # An interval that is taken back no longer speaks for the limit, so that any other may.
        replaced = old.select(*ACCOUNT, limit_at="start", replaced=True)
        standing = (
            self.rows.join(replaced, on=[*ACCOUNT, "limit_at"], how="left")
            .with_columns(pl.when(pl.col("replaced").is_null()).then("limit_at"))
            .drop("replaced")
        )
        rows = (
            pl.concat([standing, taken_back, added], how="diagonal")
            .sort("limit_at", maintain_order=True)
            .group_by(ACCOUNT)
            .agg(
                pl.col("uncapped_cents", "used_cents").sum(),
                pl.col("limit_cents").drop_nulls().last(),
                pl.col("limit_at").last(),
                pl.col("lowest_limit_cents").min(),
            )
        )
        return type(self)(self.year, rows.select(YEAR_TOTALS.names()))

    def owing(self, tx: Transaction, end: datetime | None) -> pl.DataFrame:
        """The accounts that owe anything in the year, with only their charges before `end`."""
        totals = self
        if end:
            sql = "SELECT start FROM priced_intervals WHERE year = :year AND start >= :end"
            later = tx.execute(sql, year=self.year, end=end).scalars().all()
            totals = self.replacing(stored_accounts(tx, self.year, later), ACCOUNTS.to_frame())
        return totals.rows.join(self.rows.filter(pl.col("uncapped_cents") > 0), on=ACCOUNT, how="semi")

    def over_a_limit(self) -> pl.DataFrame:
        """The other accounts have nothing cut all year, so their intervals can be priced in any order."""
        return self.rows.filter(pl.col("uncapped_cents") > pl.col("lowest_limit_cents")).select(ACCOUNT)

    def save(self, tx: Transaction, earlier: Self, cause: datetime) -> None:
        sql = """INSERT INTO stop_loss_years VALUES (:year, :accounts)
            ON CONFLICT (year) DO UPDATE SET accounts = excluded.accounts"""
        tx.execute(sql, year=self.year, accounts=pack(self.rows))
        changed = self.rows.join(earlier.rows, on=[*ACCOUNT, "used_cents", "limit_cents"], how="anti")
        if not changed.is_empty():
            tx.publish(StopLossUsed(year=self.year, revision=tx.revision(), cause=cause, accounts=changed))
