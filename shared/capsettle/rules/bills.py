"""When each amount is billed (Attachment DD §10A(j), §10B(d))."""

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import day_of, month_of
from capsettle.rules.capacity import lines as daily
from capsettle.rules.case import Case, Scope
from capsettle.rules.further.instalments import INTEREST, extended

CHARGE_LINES = ("non_performance_charge", "non_curtailment_charge", INTEREST, *daily.CHARGES)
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
    months = lines.select(pl.col("start").unique()).with_columns(event_month)
    dated = lines.lazy().join(months.lazy(), on="start", how="left")
    return dated.group_by("event_month", "participant", "line").agg(pl.col("amount_cents").sum()).collect()


def first_bill(event_month: pl.Expr) -> pl.Expr:
    return event_month.dt.offset_by(f"{tariff.FIRST_BILL_LAG_MONTHS}mo")


def bills_through_may(event_month: pl.Expr) -> pl.Expr:
    """How many bills of the event's Delivery Year are left, from the first; zero or less when none is."""
    months_to_may = (17 - event_month.dt.month().cast(pl.Int64)) % 12
    return months_to_may - tariff.FIRST_BILL_LAG_MONTHS + 1


def instalments(case: Case, totals: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """For lines that are not daily: each `spread_cents` over its `bill_count`, a row for each bill."""
    month, cents, count, earlier = map(pl.col, ("event_month", "amount_cents", "bill_count", "earlier"))
    usual = pl.when(pl.col("line").is_in(SPREAD_LINES)).then(bills_through_may(month).clip(1)).otherwise(1)
    is_daily = pl.col("line").is_in(daily.ALL)
    return (
        extended(totals.filter(~is_daily).with_columns(bill_count=usual), case.instalments, scope)
        .with_columns(earlier=pl.int_ranges(count))
        .explode("earlier")
        .with_columns(
            bill_month=first_bill(month).dt.offset_by(pl.format("{}mo", earlier)),
            amount_cents=cents // count + (earlier < cents % count).cast(pl.Int64),
            spread_cents=cents,
        )
    )


def bills(case: Case, totals: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """From totals by `event_month`, `participant` and `line` to the non-zero lines of each month's bill."""
    cents, is_daily = pl.col("amount_cents"), pl.col("line").is_in(daily.ALL)
    key = ["bill_month", "event_month", "participant", "line"]
    return (
        instalments(case, totals, scope)
        .select(BILLS.names())
        .vstack(daily.billed(totals.filter(is_daily)))
        .group_by(key)
        .agg(cents.sum())
        .filter(cents != 0)
        .sort(key)
    )
