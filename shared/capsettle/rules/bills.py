"""When each amount is billed (Attachment DD §10A(j), §10B(d))."""

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import day_of, month_of, year_of
from capsettle.rules.capacity import lines as daily
from capsettle.rules.case import Case

CHARGE_LINES = ("non_performance_charge", "non_curtailment_charge", *daily.CHARGES)
SPREAD_LINES = ("non_performance_charge", "bonus_performance_credit")

BILLS = pl.Schema(
    {
        "bill_month": pl.Date(),
        "event_month": pl.Date(),
        "participant": pl.String(),
        "line": pl.String(),
        "amount_cents": pl.Int64(),
    }
)


def monthly_totals(lines: pl.DataFrame) -> pl.DataFrame:
    event_month = month_of(day_of(pl.col("start"))).alias("event_month")
    return lines.group_by(event_month, "participant", "line").agg(pl.col("amount_cents").sum())


def bills(case: Case, totals: pl.DataFrame) -> pl.DataFrame:
    """From totals by `event_month`, `participant` and `line` to the non-zero lines of each month's bill."""
    first = pl.col("event_month").dt.offset_by(f"{tariff.FIRST_BILL_LAG_MONTHS}mo")
    through_may = pl.max_horizontal(first, pl.date(year_of(pl.col("event_month")) + 1, 5, 1))
    last = pl.when(pl.col("line").is_in(SPREAD_LINES)).then(through_may).otherwise(first)
    count, earlier = pl.len().over("total"), pl.int_range(pl.len()).over("total")
    cents = pl.col("amount_cents")
    is_daily = pl.col("line").is_in(daily.ALL)
    return (
        totals.filter(~is_daily)
        .with_row_index("total")
        .with_columns(bill_month=pl.date_ranges(first, last, "1mo"))
        .explode("bill_month")
        .with_columns(amount_cents=cents // count + (earlier < cents % count).cast(pl.Int64))
        .select(BILLS.names())
        .vstack(daily.billed(totals.filter(is_daily)))
        .filter(cents != 0)
        .sort("bill_month", "event_month", "participant", "line")
    )
