"""More instalments than the Delivery Year has left, and interest on an election (Attachment DD §10A(j))."""

import polars as pl

from capsettle.rules.calendar import month_name
from capsettle.rules.case import Scope
from capsettle.rules.exact import apportion, fraction, whole_cents

CHARGE, CREDIT = "non_performance_charge", "bonus_performance_credit"
INTEREST, INTEREST_CREDIT = "non_performance_interest", "bonus_interest_credit"
_MONTHS_PER_YEAR = 12
_CENTS, _LINE = pl.col("amount_cents"), pl.col("line")


def extended(totals: pl.DataFrame, instalments: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """Totals with their usual `bill_count` become parts, each with the count over which it is spread."""
    if instalments.is_empty():
        return totals
    for_all = instalments.filter(pl.col("seller").is_null()).select(month="event_month", for_all="bills")
    elections = instalments.select(
        "interest_rate", month="event_month", participant="seller", elected="bills"
    )
    usual, elected = pl.col("usual_count"), pl.col("elected")
    rows = (
        totals.with_columns(month=month_name(pl.col("event_month")), usual_count="bill_count")
        .join(for_all, on="month", how="left")
        .join(elections, on=["month", "participant"], how="left")
        .with_columns(elected=pl.when(_LINE == CHARGE, elected > usual).then(elected))
        .with_columns(
            bill_count=pl.coalesce(elected, pl.when(_LINE.is_in([CHARGE, CREDIT])).then("for_all"), usual)
        )
    )
    # Each instalment after May bears simple interest from 1 June until its own month has ended.
    months_owed = (elected - usual) * (elected - usual + 1) // 2
    accrued = fraction(pl.col("interest_rate") * _CENTS * months_owed, elected * _MONTHS_PER_YEAR)
    interest = rows.drop_nulls("elected").with_columns(
        amount_cents=whole_cents(accrued).fill_null(0),
        line=pl.lit(INTEREST),
        principal_cents=_CENTS,
        months_owed=months_owed,
    )
    parts = _with_credits_following(rows, interest) if scope == "market" else [rows]
    return pl.concat([*parts, interest], how="diagonal_relaxed")


def _with_credits_following(rows: pl.DataFrame, interest: pl.DataFrame) -> list[pl.DataFrame]:
    """What is collected later is paid out later, and so is the interest."""
    of_month = (
        rows.filter(line=CHARGE)
        .group_by("event_month")
        .agg(
            all_cents=_CENTS.sum(),
            late_cents=_CENTS.filter(pl.col("elected").is_not_null()).sum(),
            late_count=pl.col("elected").max(),
        )
        .join(interest.group_by("event_month").agg(pool_cents=_CENTS.sum()), on="event_month")
    )
    is_affected = (_LINE == CREDIT) & pl.col("event_month").is_in(of_month["event_month"].implode())
    late = whole_cents(fraction(pl.col("late_cents"), pl.col("all_cents")) * _CENTS).fill_null(0)
    credits = rows.filter(is_affected).join(of_month, on="event_month").with_columns(credit_cents=_CENTS)
    paid_late = credits.with_columns(bill_count="late_count")
    earned = apportion(
        paid_late, pool=["event_month"], ties=["participant"], weight="credit_cents", into="amount_cents"
    )
    unearned = of_month.join(credits, on="event_month", how="anti").with_columns(
        participant=pl.lit(None, pl.String),
        line=pl.lit("unallocated"),
        amount_cents="pool_cents",
        bill_count="late_count",
    )
    return [
        rows.filter(~is_affected),
        credits.with_columns(amount_cents=_CENTS - late),
        paid_late.with_columns(amount_cents=late),
        earned.with_columns(
            line=pl.lit(INTEREST_CREDIT), all_credit_cents=pl.col("credit_cents").sum().over("event_month")
        ),
        unearned,
    ]
