"""The stop-loss, applied to a few intervals at a time (Attachment DD §10A(f-1)).

An account's charges stop once they reach its limit for the Delivery Year. So an interval's charge depends on
the year's earlier intervals, and correcting one interval can change later ones. `settle` simply prices the
whole year in order. Billing must reach the same cents without repricing the year for every new reading.

It can, because an interval's *uncapped* charge, before the stop-loss, depends on no other interval. Billing
stores that for each interval and account, with each account's total for the year. `price_group` then:

1. Prices the changed intervals as though nothing else had been charged that year.
2. Uses the totals to see whether any account in them passes its limit, before the change or after it.
   Usually none does. Then nothing is cut, step 1 was right, and the rest of the year is never read.
3. Otherwise applies the limits again, in time order, to the whole year's uncapped charges of those accounts.
   That gives their true charge in every interval.
4. Prices the changed intervals again, this time knowing what was charged before them.
5. Names the other intervals whose stored charge differs from the true one. These are *stale*, and the caller
   prices them next, in full, since a different charge also changes the credits that are paid from it.

For example, with a limit of $100, three intervals that each owe $40 are charged $40, $40 and $20. A late
reading clears the first. Step 3 finds $0, $40 and $40, so the third is stale and the second is left alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple, Self

import polars as pl

from capsettle.contracts.messages.results import StopLossUsed
from capsettle.rules.calendar import INSTANT
from capsettle.rules.case import Case, Scope
from capsettle.rules.price.pricing import ACCOUNTS, Priced, apply_limits, price
from capsettle.rules.price.stop_loss import ACCOUNT
from capsettle.runtime.transaction import Transaction
from capsettle_billing.store import intervals
from capsettle_billing.store.intervals import YEAR_TOTALS


@dataclass(frozen=True)
class YearTotals:
    """`rows` follows `YEAR_TOTALS`: one for each account that has ever owed anything in the year."""

    year: int
    rows: pl.DataFrame

    def accounts_over_limit(self) -> pl.DataFrame:
        """The accounts that may have had a charge cut. It is certain that no other has.

        A limit can differ by month, so the comparison is with the lowest. An account that is included
        needlessly costs time, but changes no result.
        """
        return self.rows.filter(pl.col("uncapped_cents") > pl.col("lowest_limit_cents")).select(ACCOUNT)

    def with_repriced(self, old: pl.DataFrame, new: pl.DataFrame) -> Self:
        """The totals after some intervals' `ACCOUNTS` rows have changed from `old` to `new`."""
        subtracted = old.select(*ACCOUNT, -pl.col("uncapped_cents"), used_cents=-pl.col("charge_cents"))
        added = new.rename({"charge_cents": "used_cents", "start": "limit_at"}).with_columns(
            lowest_limit_cents="limit_cents"
        )
        # The limit to report is that of the latest interval in which the account owes. If that interval is
        # being repriced, it may owe nothing any more. So clear `limit_at`: a null sorts first, which lets
        # any new row supply the limit, even one from an earlier interval.
        repriced = old.select(*ACCOUNT, limit_at="start", is_repriced=True)
        current = (
            self.rows.join(repriced, on=[*ACCOUNT, "limit_at"], how="left")
            .with_columns(pl.when(pl.col("is_repriced").is_null()).then("limit_at"))
            .drop("is_repriced")
        )
        rows = (
            pl.concat([current, subtracted, added], how="diagonal")
            .sort("limit_at", maintain_order=True)
            .group_by(ACCOUNT)
            .agg(
                pl.col("uncapped_cents", "used_cents").sum(),
                pl.col("limit_cents").drop_nulls().last(),
                pl.col("limit_at").last(),
                pl.col("lowest_limit_cents").min(),
            )
        )
        return replace(self, rows=rows.select(YEAR_TOTALS.names()))


class PricedGroup(NamedTuple):
    results: list[Priced]  # between them, they cover each of the group's intervals once
    totals: YearTotals  # with these results in place of the stored ones
    stale_starts: set[datetime]  # the other intervals that must be priced again


def price_group(
    tx: Transaction,
    case: Case,
    scope: Scope,
    totals: YearTotals,
    starts: list[datetime],
    performance: pl.DataFrame,
) -> PricedGroup:
    """Price the intervals at `starts` from their `PERFORMANCE` rows, by the steps above. It saves nothing."""
    year = totals.year
    old = intervals.load_accounts(tx, year, starts)

    # Steps 1 and 2. An account that was over its limit counts too, as its later charges may be restored.
    in_isolation = price(case, performance, year, scope)
    new = in_isolation.accounts
    new_totals = totals.with_repriced(old, new)
    over_limit = pl.concat([totals.accounts_over_limit(), new_totals.accounts_over_limit()])
    limited = _of_accounts(over_limit, pl.concat([old.select(ACCOUNT), new.select(ACCOUNT)]))
    if limited.is_empty():
        return PricedGroup([in_isolation], new_totals, stale_starts=set())

    # Step 3.
    others = _of_accounts(intervals.load_year_accounts(tx, year).filter(~_starts_at(starts)), limited)
    whole_year = pl.concat([others, _of_accounts(new.select(others.columns), limited)])
    true_charges = apply_limits(case, whole_year, year)

    # Step 4.
    results = []
    for run in _consecutive_runs(starts, true_charges):
        earlier = true_charges.filter(pl.col("start") < min(run))
        charged_before = earlier.group_by(ACCOUNT).agg(charged_cents=pl.col("charge_cents").sum())
        results.append(price(case, performance.filter(_starts_at(run)), year, scope, charged_before))

    # Step 5.
    stale = others.join(true_charges, on=["start", *ACCOUNT, "charge_cents"], how="anti")
    new_totals = totals.with_repriced(old, pl.concat(result.accounts for result in results))
    return PricedGroup(results, new_totals, set(stale["start"]))


def load_totals(tx: Transaction, year: int) -> YearTotals:
    return YearTotals(year, intervals.load_year_totals(tx, year))


def save_totals(tx: Transaction, before: YearTotals, after: YearTotals, cause: datetime) -> None:
    """Also publish the accounts whose charges or limit changed, for the stop-loss alert."""
    intervals.save_year_totals(tx, after.year, after.rows)
    changed = after.rows.join(before.rows, on=[*ACCOUNT, "used_cents", "limit_cents"], how="anti")
    if not changed.is_empty():
        tx.publish(StopLossUsed(year=after.year, revision=tx.revision(), cause=cause, accounts=changed))


def load_owing_accounts(tx: Transaction, year: int, end: datetime | None) -> pl.DataFrame:
    """`YEAR_TOTALS` of the accounts that owe anything in the year, counting only the charges before `end`."""
    totals = load_totals(tx, year)
    owing = totals.rows.filter(pl.col("uncapped_cents") > 0)
    if end:
        totals = totals.with_repriced(intervals.load_accounts_from(tx, year, end), ACCOUNTS.to_frame())
    return _of_accounts(totals.rows, owing)


def _consecutive_runs(starts: list[datetime], charges: pl.DataFrame) -> Iterator[list[datetime]]:
    """Split `starts` wherever another interval in `charges` falls between two of them.

    `price` accepts one opening total for each account, and adds only the charges that it calculates itself.
    Given 14:00 and 14:10 together, it would miss what 14:05 used up. So those two are priced separately.
    """
    other_starts = charges.filter(~_starts_at(starts))["start"].unique().sort()
    others_before = other_starts.search_sorted(pl.Series(starts, dtype=INSTANT))
    for count in others_before.unique():
        yield [start for start, before in zip(starts, others_before, strict=True) if before == count]


def _of_accounts(rows: pl.DataFrame, accounts: pl.DataFrame) -> pl.DataFrame:
    return rows.join(accounts, on=ACCOUNT, how="semi")


def _starts_at(starts: list[datetime]) -> pl.Expr:
    return pl.col("start").is_in(pl.Series(starts, dtype=INSTANT).implode())
