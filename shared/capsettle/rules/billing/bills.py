"""When each amount is billed: instalments, and interest on extra ones (Attachment DD §10A(j), §10B(d))."""

from dataclasses import replace

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.bill_lines import (
    BILLED_AS,
    BONUS_CREDIT,
    DAILY_LINES,
    INTEREST,
    INTEREST_CREDIT,
    MONTH_AFTER_YEAR,
    NON_PERFORMANCE,
    SPREAD_LINES,
    UNALLOCATED,
    require_defined,
)
from capsettle.rules.calendar import day_of, month_name, month_of, year_of
from capsettle.rules.case import Case, Scope
from capsettle.rules.exact import apportion, fraction, whole_cents
from capsettle.rules.steps.formatting import plain_dollars
from capsettle.rules.steps.step import APPORTIONED, Row, Step, in_stage, make_step, sum_step

_MONTHS_PER_YEAR = 12
_CENTS, _LINE = pl.col("amount_cents"), pl.col("line")

BILLS = pl.Schema(
    {
        "bill_month": pl.Date(),
        "event_month": pl.Date(),
        "participant": pl.String(),
        "line": pl.String(),
        "amount_cents": pl.Int64(),
    }
)


def _with_extra_instalments(totals: pl.DataFrame, instalments: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """Apply the `instalments` table to totals that have their usual `bill_count`, and add any interest.

    A total may become two rows, each spread over its own `bill_count`.
    """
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
        .with_columns(elected=pl.when(_LINE.eq(NON_PERFORMANCE.code), elected > usual).then(elected))
        .with_columns(
            bill_count=pl.coalesce(elected, pl.when(_LINE.is_in(SPREAD_LINES)).then("for_all"), usual)
        )
    )
    # Each instalment after May bears simple interest from 1 June until its own month has ended.
    months_owed = (elected - usual) * (elected - usual + 1) // 2
    accrued = fraction(pl.col("interest_rate") * _CENTS * months_owed, elected * _MONTHS_PER_YEAR)
    interest = rows.drop_nulls("elected").with_columns(
        amount_cents=whole_cents(accrued).fill_null(0),
        line=pl.lit(INTEREST.code),
        principal_cents=_CENTS,
        months_owed=months_owed,
    )
    parts = _with_credits_following(rows, interest) if scope == "market" else [rows]
    return pl.concat([*parts, interest], how="diagonal_relaxed")


def _with_credits_following(rows: pl.DataFrame, interest: pl.DataFrame) -> list[pl.DataFrame]:
    """Split each bonus credit: the part from late-paid charges is paid out as late, with their interest."""
    of_month = (
        rows.filter(line=NON_PERFORMANCE.code)
        .group_by("event_month")
        .agg(
            all_cents=_CENTS.sum(),
            late_cents=_CENTS.filter(pl.col("elected").is_not_null()).sum(),
            late_count=pl.col("elected").max(),
        )
        .join(interest.group_by("event_month").agg(pool_cents=_CENTS.sum()), on="event_month")
    )
    is_affected = _LINE.eq(BONUS_CREDIT.code) & pl.col("event_month").is_in(of_month["event_month"].implode())
    late = whole_cents(fraction(pl.col("late_cents"), pl.col("all_cents")) * _CENTS).fill_null(0)
    credits = rows.filter(is_affected).join(of_month, on="event_month").with_columns(credit_cents=_CENTS)
    paid_late = credits.with_columns(bill_count="late_count")
    earned = apportion(
        paid_late, pool=["event_month"], ties=["participant"], weight="credit_cents", into="amount_cents"
    )
    unearned = of_month.join(credits, on="event_month", how="anti").with_columns(
        participant=pl.lit(None, pl.String),
        line=pl.lit(UNALLOCATED.code),
        amount_cents="pool_cents",
        bill_count="late_count",
    )
    return [
        rows.filter(~is_affected),
        credits.with_columns(amount_cents=_CENTS - late),
        paid_late.with_columns(amount_cents=late),
        earned.with_columns(
            line=pl.lit(INTEREST_CREDIT.code),
            all_credit_cents=pl.col("credit_cents").sum().over("event_month"),
        ),
        unearned,
    ]


def interest_steps(row: Row) -> list[Step]:
    """For the first of the line's `instalments`."""
    if row["line"] == INTEREST.code:
        template = (
            "{principal_cents:charge} / {elected:instalments} × {months_owed:months owed after May}"
            " × {interest_rate:yearly rate} / 12"
        )
        note = "Each instalment after May bears simple interest from 1 June to the end of its own month."
    elif row["participant"] is None:
        template, note = "", "Interest on instalments, with no one to receive it."
    else:
        template = (
            "{pool_cents:all interest} × {credit_cents:bonus credit} / {all_credit_cents:all bonus credits}"
        )
        note = APPORTIONED
    return in_stage(
        "Interest", [make_step(row, "Interest", "spread_cents", template, INTEREST.section, note)]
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
    is_daily = pl.col("line").is_in(DAILY_LINES)
    return (
        _with_extra_instalments(
            totals.filter(~is_daily).with_columns(bill_count=usual), case.instalments, scope
        )
        .with_columns(earlier=pl.int_ranges(count))
        .explode("earlier")
        .with_columns(
            bill_month=first_bill(month).dt.offset_by(pl.format("{}mo", earlier)),
            amount_cents=cents // count + (earlier < cents % count).cast(pl.Int64),
            spread_cents=cents,
        )
    )


def instalment_steps(billed: Row, instalments: pl.DataFrame) -> list[Step]:
    """For one row of `BILLS`, and the `instalments` that it is made of."""
    name = f"On the bill of {billed['bill_month']:%Y-%m}"
    parts = instalments.filter(_CENTS != 0)
    if parts["amount_cents"].sum() != billed["amount_cents"] or parts["bill_count"].max() == 1:
        return in_stage(
            "Bill", [Step(name, plain_dollars(billed["amount_cents"]), "$", note="Billed at once.")]
        )
    steps = [
        make_step(
            part,
            name if parts.height == 1 else "Instalment",
            "amount_cents",
            "{spread_cents:amount} / {bill_count:instalments}",
            "Attachment DD §10A(j)",
            f"Instalment {part['earlier'] + 1} of {part['bill_count']}. Odd cents go on the earliest bills.",
        )
        for part in parts.sort("bill_count").to_dicts()
    ]
    if parts.height > 1:
        amounts = parts.sort("bill_count")["amount_cents"].to_list()
        note = "The part that comes from charges paid in more instalments is paid out in as many."
        steps.append(replace(sum_step(billed, name, "amount_cents", amounts, "instalment"), note=note))
    return in_stage("Bill", steps)


def _daily_bills(totals: pl.DataFrame) -> pl.DataFrame:
    """Totals of daily lines, with the `bill_month` that each line's schedule gives (Manual 18 §9)."""
    month = _LINE.replace_strict(MONTH_AFTER_YEAR, default=None, return_dtype=pl.Int8)
    after_the_year = pl.date(year_of(pl.col("event_month")) + 1, month, 1)
    return (
        totals.with_columns(bill_month=after_the_year.fill_null(pl.col("event_month")))
        .with_columns(_LINE.replace(BILLED_AS))
        .group_by("bill_month", "event_month", "participant", "line")
        .agg(_CENTS.sum())
    )


def bills(case: Case, totals: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """From totals by `event_month`, `participant` and `line` to the non-zero lines of each month's bill."""
    require_defined(totals)
    cents, is_daily = pl.col("amount_cents"), pl.col("line").is_in(DAILY_LINES)
    key = ["bill_month", "event_month", "participant", "line"]
    return (
        instalments(case, totals, scope)
        .select(BILLS.names())
        .vstack(_daily_bills(totals.filter(is_daily)))
        .group_by(key)
        .agg(cents.sum())
        .filter(cents != 0)
        .sort(key)
    )
