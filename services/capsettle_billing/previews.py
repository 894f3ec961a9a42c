"""The last step of a preview: how the bills differ once the change has been priced."""

from datetime import date
from decimal import Decimal

import polars as pl

from capsettle.contracts.dollars import DollarChange
from capsettle.contracts.messages.results import IntervalPriced
from capsettle.rules.calendar import eastern_day
from capsettle.runtime.service import BillComparison, Runtime
from capsettle.runtime.transaction import DryRunTransaction
from capsettle_billing import bills
from capsettle_billing.store import issued

_LINE = ["participant", "line", "event_month"]


def compare_bills(runtime: Runtime, tx: DryRunTransaction) -> BillComparison:
    """Note the bills as they are. The function that is returned compares them with what they have become."""
    tx.use_repeatable_read()  # or a real change that commits meanwhile would seem to be part of this one
    before, provisional_days = bills.bills_from_ledger(runtime, tx), bills.provisional_days(tx)
    last_issued = max(issued.load_issues(tx), default=date.min)

    def compare() -> list[DollarChange]:
        # A month is final only when all of its days are, but one closed day is enough to ask about.
        repriced = (each for each, _ in tx.published if isinstance(each, IntervalPriced) and each.final)
        final_months = {
            day.replace(day=1) for day in {eastern_day(each.start) for each in repriced} - provisional_days
        }
        return [
            DollarChange(
                participant=row["participant"],
                line=row["line"],
                event_month=f"{row['event_month']:%Y-%m}",
                before=_dollars(row["before"]),
                after=_dollars(row["after"]),
                change=_dollars(row["after"] - row["before"]),
                final=row["final"] or row["event_month"] in final_months,
                issued=row["first_bill"] <= last_issued,
            )
            for row in _moved_lines(before, bills.current_bills(runtime, tx)).iter_rows(named=True)
        ]

    return compare


def _moved_lines(before: pl.DataFrame, after: pl.DataFrame) -> pl.DataFrame:
    """Each line that differs on any month's bill, with its totals."""
    both = before.rename({"amount_cents": "before"}).join(
        after.rename({"amount_cents": "after"}),
        on=[*_LINE, "bill_month"],
        how="full",
        coalesce=True,
        nulls_equal=True,
    )
    return (
        both.with_columns(pl.col("before", "after").fill_null(0))
        .group_by(_LINE)
        .agg(
            pl.col("before", "after").sum(),
            moved=(pl.col("before") != pl.col("after")).any(),
            final=pl.coalesce("final", "final_right").any(),
            first_bill=pl.col("bill_month").min(),
        )
        .filter("moved")
        .sort(_LINE, nulls_last=True)
    )


def _dollars(cents: int) -> Decimal:
    return Decimal(cents).scaleb(-2)
