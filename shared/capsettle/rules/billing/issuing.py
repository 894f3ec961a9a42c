"""What goes on a month's bill, given the bills that were issued before it.

A bill has its own month's lines, and an adjustment wherever an earlier month would now be billed differently.
So after each bill, all that was issued adds up to all that is due by then on today's data.
"""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from typing import Any

import polars as pl

from capsettle.rules.bill_lines import UNPOOLED_LINES
from capsettle.rules.billing.bills import BILLS, first_bill

# An adjustment has the earlier bill's month in `adjusts_month`, and is negative where it gives back.
ISSUED = pl.Schema({**BILLS, "adjusts_month": pl.Date()})
_CENTS, _MONTH = pl.col("amount_cents"), pl.col("bill_month")


def month_after(month: date) -> date:
    return (month.replace(day=1) + timedelta(days=31)).replace(day=1)


def last_month(issued: pl.DataFrame) -> date | None:
    month: date | None = issued.select(_MONTH.max()).item()
    return month


def bill_of(month: date, bills: pl.DataFrame, issued: pl.DataFrame) -> pl.DataFrame:
    """`ISSUED` rows for the month, from today's `BILLS` and every `ISSUED` row before it."""
    reversals = issued.with_columns(-_CENTS, bill_month=pl.coalesce("adjusts_month", "bill_month"))
    return (
        pl.concat([bills.select(BILLS.names()).filter(month >= _MONTH), reversals.select(BILLS.names())])
        .group_by("bill_month", "event_month", "participant", "line")
        .agg(_CENTS.sum())
        .filter(_CENTS != 0)
        .with_columns(adjusts_month=pl.when(month > _MONTH).then(_MONTH), bill_month=pl.lit(month))
        .select(ISSUED.names())
        .sort("participant", "adjusts_month", "event_month", "line")
    )


def next_month(bills: pl.DataFrame, issued: pl.DataFrame) -> date | None:
    """The first month after the last issued whose bill would have anything on it."""
    last = last_month(issued)
    if last and bill_of(month_after(last), bills, issued).height:
        return month_after(last)
    return last_month(bills.filter((last or date.min) < _MONTH).select(_MONTH.min()))


def with_drafts(bills: pl.DataFrame, issued: pl.DataFrame) -> pl.DataFrame:
    """The `ISSUED` rows, and those still to come if nothing changes. Only the next bill has adjustments."""
    month = next_month(bills, issued)
    if month is None:
        return issued
    return pl.concat([issued, bill_of(month, bills, issued), as_issued(bills.filter(month < _MONTH))])


def as_issued(bills: pl.DataFrame) -> pl.DataFrame:
    return bills.select(*BILLS, adjusts_month=pl.lit(None, pl.Date))


def out_of_turn(month: date | None, bills: pl.DataFrame, issued: pl.DataFrame) -> str | None:
    """Why this month cannot be the next to be issued, if it cannot."""
    last = last_month(issued)
    if month is None:
        return "nothing is left to bill"
    if last and month in issued["bill_month"]:
        return f"the bills of {month:%Y-%m} are already issued; a correction goes on a later one"
    if last and month < last:
        return f"bills are issued in order, and those of {last:%Y-%m} already are"
    between = bills.filter(_MONTH.is_between(last or date.min, month, closed="none"))
    if skipped := between["bill_month"].to_list():
        return f"bills are issued in order, so issue {min(skipped):%Y-%m} first"
    if bill_of(month, bills, issued).is_empty():
        following = next_month(bills, issued)
        return f"nothing is due in {month:%Y-%m}" + (
            f"; the next bill is {following:%Y-%m}" if following else ""
        )
    return None


def not_final(month: date, bills: pl.DataFrame, provisional_days: Iterable[date]) -> Iterator[str]:
    """A reason not to issue the month, for each provisional day that could still change its bills.

    A day can change its own lines, and the daily penalties that its events offset or excuse.
    """
    penalties = bills.filter(month >= _MONTH, ~pl.col("line").is_in(UNPOOLED_LINES))["event_month"]
    event_month = pl.col("day").dt.month_start()
    days = pl.DataFrame({"day": sorted(provisional_days)}, {"day": pl.Date}).filter(
        (first_bill(event_month) <= month) | event_month.is_in(penalties.implode())
    )
    for day in days["day"]:
        yield f"{day} is provisional: `capsettle close {day}`, or wait for its data deadline"


def too_early(month: date, bills: pl.DataFrame, today: date) -> str | None:
    """Why the month cannot be issued yet, if it covers days that are not over.

    A bill covers the events of three months before, and the daily lines of its own month.
    """
    of_events = pl.select(first_bill(pl.lit(today.replace(day=1)))).item() <= month
    of_days = (bills.filter(month >= _MONTH)["event_month"] >= today.replace(day=1)).any()
    if of_events or of_days:
        return f"the bills of {month:%Y-%m} cover days not yet over on {today}; wait, or issue `early`"
    return None


def counts(bill: pl.DataFrame) -> dict[str, Any]:
    """A summary of one month's `ISSUED` rows."""
    return {
        "bill_month": f"{last_month(bill):%Y-%m}",
        "participants": bill["participant"].drop_nulls().n_unique(),
        "lines": bill.height,
        "adjustments": bill["adjusts_month"].count(),
    }
