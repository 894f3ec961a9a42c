"""The amounts that a question can be about, each at its most detailed level."""

from datetime import UTC, date, datetime, timedelta

import polars as pl

from capsettle.rules.bill_lines import BILLED_AS, CHARGE, CREDIT, INTEREST_LINES, PERFORMANCE_LINES, Side
from capsettle.rules.calendar import INSTANT, INTERVAL, day_of, midnight, month_of
from capsettle.rules.explain.answers import Question
from capsettle.rules.explain.books import Books
from capsettle.rules.frames import stack
from capsettle.rules.kinds import CAPACITY

OF_INTEREST = "interest"  # a `kind`, beside those of intervals and of the daily lines
ENTRIES = pl.Schema(
    {
        "event_month": pl.Date(),
        **dict.fromkeys(("participant", "line", "resource", "kind"), pl.String()),
        "start": INSTANT,
        "amount_cents": pl.Int64(),
    }
)
_ALL_TIME = (datetime(1990, 1, 1, tzinfo=UTC), datetime(2201, 1, 1, tzinfo=UTC))
_EVENT_MONTH = month_of(day_of(pl.col("start"))).alias("event_month")
_NO_START = pl.lit(None, INSTANT).alias("start")


def matching_rows(rows: pl.DataFrame, question: Question) -> pl.DataFrame:
    wanted = {
        name: value for name, value in vars(question).items() if value is not None and name in rows.columns
    }
    return rows.filter(True, **wanted)


def daily_workings(books: Books) -> pl.DataFrame:
    """`WORKINGS`, under the names and months of the bill."""
    return books.daily().with_columns(
        pl.col("line").replace(BILLED_AS), event_month=month_of(pl.col("first_day"))
    )


def interest_rows(instalments: pl.DataFrame) -> pl.DataFrame:
    """A row for each amount of interest, with its workings."""
    is_unearned = pl.col("participant").is_null() & (pl.col("bill_count") > 1)
    is_interest = pl.col("line").is_in(INTEREST_LINES) | is_unearned
    return instalments.filter(is_interest, pl.col("spread_cents") > 0, earlier=0)


def entries(
    books: Books, instalments: pl.DataFrame, question: Question, *, with_unpaid: bool
) -> pl.DataFrame:
    """`with_unpaid` adds the assessed intervals with no charge or credit, which can be explained too."""
    span = _span(question)
    lines = books.lines(span, question.participant).filter(pl.col("kind") != CAPACITY)
    parts = [
        lines.with_columns(_EVENT_MONTH),
        daily_workings(books).with_columns(_NO_START, kind=pl.lit(CAPACITY)),
        interest_rows(instalments).with_columns(
            _NO_START, kind=pl.lit(OF_INTEREST), resource=pl.lit(None, pl.String), amount_cents="spread_cents"
        ),
    ]
    if with_unpaid:
        rows = books.performance(span).rename({"seller": "participant"})
        unpaid = rows.join(lines, on=["start", "kind", "resource", "participant"], how="anti")
        unpaid = unpaid.with_columns(_EVENT_MONTH, line=_line_of_row(), amount_cents=pl.lit(0, pl.Int64))
        parts.append(unpaid)
    return matching_rows(stack(parts, ENTRIES), question)


def _line_of_row() -> pl.Expr:
    """The line that a performance row's amount would be on. A test has none, so it goes by its kind."""

    def line_on(side: Side) -> pl.Expr:
        return pl.col("kind").replace({kind: sides[side].code for kind, sides in PERFORMANCE_LINES.items()})

    return pl.when(pl.col("bonus_mw") > 0).then(line_on(CREDIT)).otherwise(line_on(CHARGE))


def _span(question: Question) -> tuple[datetime, datetime]:
    if question.start:
        return question.start, question.start + INTERVAL
    return month_span(question.event_month) if question.event_month else _ALL_TIME


def month_span(month: date) -> tuple[datetime, datetime]:
    return midnight(month), midnight((month + timedelta(days=31)).replace(day=1))
