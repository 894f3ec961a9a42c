"""One participant's bill for one month."""

from dataclasses import dataclass
from datetime import date, datetime

import polars as pl

from capsettle.rules.bill_lines import CHARGE_LINES, PENALTY_LINES, REVENUE_LINES, bill_line, require_defined
from capsettle.rules.calendar import year_name, year_of

DRAFT = "This is a draft on today's data. It can change until it is issued."
ISSUED_STATUS, DRAFT_STATUS = "issued", "draft"
_CENTS, _LINE = pl.col("amount_cents"), pl.col("line")
_IS_CHARGE, _IS_ADJUSTMENT = _LINE.is_in(CHARGE_LINES), pl.col("adjusts_month").is_not_null()
_IS_REVENUE = _LINE.is_in(REVENUE_LINES)
_DUE = pl.when(_IS_CHARGE).then(_CENTS).otherwise(-_CENTS).alias("due_cents")  # what the participant pays
_TOTALS = (
    _CENTS.filter(_IS_CHARGE & ~_IS_ADJUSTMENT).sum().alias("charges_cents"),
    _CENTS.filter(~_IS_CHARGE & ~_IS_ADJUSTMENT).sum().alias("credits_cents"),
    _DUE.filter(_IS_ADJUSTMENT).sum().alias("adjustments_cents"),
    _DUE.sum(),
)


class NoStatementError(LookupError):
    """The message says which statements there are."""


@dataclass(frozen=True)
class Issue:
    bill_month: date
    issued_at: datetime
    issued_by: str


@dataclass(frozen=True)
class Statement:
    """A draft has no `issue`. `totals` has one row: charges − credits + adjustments = due."""

    participant: str
    bill_month: date
    issue: Issue | None
    notes: list[str]
    totals: pl.DataFrame
    lines: pl.DataFrame
    revenue: pl.DataFrame
    corrections: pl.DataFrame


def statement_status(last_issued: date | None) -> pl.Expr:
    """The `status` of the statement for each row's `bill_month`."""
    is_issued = pl.col("bill_month") <= (last_issued or date.min)
    return pl.when(is_issued).then(pl.lit(ISSUED_STATUS)).otherwise(pl.lit(DRAFT_STATUS)).alias("status")


def summaries(rows: pl.DataFrame, last_issued: date | None) -> pl.DataFrame:
    """A row for each statement in these `ISSUED` rows, the newest first."""
    require_defined(rows)
    return (
        rows.drop_nulls("participant")
        .group_by("bill_month", "participant", statement_status(last_issued))
        .agg(_TOTALS)
        .sort("bill_month", "participant", descending=[True, False])
    )


def choose_statement(
    rows: pl.DataFrame, last_issued: date | None, participant: str | None, month: date | None
) -> tuple[str, date]:
    """The participant and month to show. By default the only participant, and its next or else last bill."""
    names = rows["participant"].drop_nulls().unique().sort().to_list()
    if not names:
        raise NoStatementError("there is nothing to bill")
    if participant is None and len(names) == 1:
        participant = names[0]
    if participant is None or participant not in names:
        more = ", …" if len(names) > 20 else ""
        raise NoStatementError(f"name a participant that has a bill: {', '.join(names[:20])}{more}")
    months = rows.filter(participant=participant)["bill_month"].unique().sort().to_list()
    month = month or next((each for each in months if each > (last_issued or date.min)), months[-1])
    if month not in months:
        listed = ", ".join(f"{each:%Y-%m}" for each in months)
        raise NoStatementError(f"{participant} has no bill in {month:%Y-%m}; its bills are in {listed}")
    return participant, month


def statement(
    rows: pl.DataFrame,
    participant: str,
    month: date,
    corrections: pl.DataFrame,
    issue: Issue | None,
    notes: list[str],
) -> Statement:
    """`rows` follow `ISSUED`. Nothing after the month is read, so an issued statement cannot change."""
    so_far = rows.filter(pl.col("bill_month") <= month, participant=participant)
    own = so_far.filter(bill_month=month).sort("adjusts_month", "event_month", "line")
    labels = {line: bill_line(line).label for line in own["line"]}
    lines = own.select(
        "event_month", "line", _LINE.replace(labels).alias("label"), "adjusts_month", "amount_cents", _DUE
    )
    revenue, corrected = _revenue(own, so_far), corrections.filter(participant=participant)
    return Statement(participant, month, issue, notes, own.select(_TOTALS), lines, revenue, corrected)


def _revenue(own: pl.DataFrame, so_far: pl.DataFrame) -> pl.DataFrame:
    """Capacity revenue net of every penalty: on this bill, and for each of its Delivery Years to date."""
    year = year_of(pl.col("event_month"))
    periods = {"this bill": own} | {
        f"{year_name(each)} to date": so_far.filter(year == each)
        for each in own.select(year.unique().sort()).to_series()
    }
    revenue = _CENTS.filter(_IS_REVENUE).sum()
    penalties = _CENTS.filter(_LINE.is_in(PENALTY_LINES)).sum()
    rows = pl.concat(
        lines.select(
            period=pl.lit(period),
            capacity_revenue_cents=revenue,
            penalties_cents=penalties,
            net_cents=revenue - penalties,
        )
        for period, lines in periods.items()
    )
    # Without clearing prices the revenue is not known, and is not zero.
    return rows if so_far.select(_IS_REVENUE.any()).item() else rows.clear()
