"""Our amounts against PJM's, at whatever level PJM's sheet gives them."""

from dataclasses import dataclass
from decimal import Decimal

import polars as pl

from capsettle.rules.bill_lines import CHARGE, CHARGE_LINES, CREDIT, KIND_OF_LINE, PARTICIPANT_CREDIT_LINES
from capsettle.rules.billing import issuing
from capsettle.rules.billing.bills import bills
from capsettle.rules.billing.quantities import QUANTITIES, first_difference, with_ratios
from capsettle.rules.billing.statements import ISSUED_STATUS, statement_status
from capsettle.rules.calendar import day_of, month_of, year_of
from capsettle.rules.exact import EXACT
from capsettle.rules.explain.books import Books
from capsettle.rules.explain.entries import month_span
from capsettle.rules.parameters import Parameters
from capsettle.rules.price.charges import CENTS_PER_DOLLAR, charge_rate_cents

COMPARED = (*QUANTITIES, "charge_rate")
SIDES = (CHARGE, CREDIT)
TOLERANCE = Decimal("0.01")
NET = "net"  # the `line` of an interval's charge less its credit
TODAY = "today"  # in `agrees_with`, beside a statement's status
_KEYS = ("bill_month", "event_month", "start", "kind", "resource", "participant", "line")
_CENTS, _LINE = pl.col("amount_cents"), pl.col("line")
_OURS, _PJM = pl.col("ours_cents").fill_null(0), pl.col("pjm_cents").fill_null(0)
_STATEMENT = pl.col("statement_cents").fill_null(0)
# PJM's bill also has lines that are not ours, and only their names say which of those are credits.
IS_CREDIT = _LINE.is_in(PARTICIPANT_CREDIT_LINES) | (
    ~_LINE.is_in(CHARGE_LINES) & _LINE.str.contains("(?i)credits?$")
)


class WhoseBillError(LookupError):
    """The sheet could be any of several participants', or is not the one's that was named."""


@dataclass(frozen=True)
class Reconciliation:
    """The totals are net amounts due. In `differences`, `difference_cents` is PJM's amount less ours.

    Once a bill has been issued, a line of a month's bill has two figures of ours: today's, and the
    statement's with its adjustments. `differences` then has both, and `agreements` says which of them each
    other line equals. Until then `agreements` is `None`.
    """

    by: str
    compared: int
    ours_cents: int
    pjm_cents: int
    differences: pl.DataFrame
    agreements: pl.DataFrame | None = None


def reconcile(
    books: Books, billed: pl.DataFrame, participant: str | None, tolerance: Decimal
) -> Reconciliation:
    """`billed` has `line`, `amount_cents`, `row`, months or a `start` and `resource`, and any `COMPARED`.

    Only the months and the participants that it mentions are compared. `tolerance` is in dollars.
    """
    if participant is not None and "participant" in billed.columns:
        billed = billed.filter(participant=participant)
        if billed.is_empty():
            raise WhoseBillError(f"the sheet has no row of {participant}'s")
    if "start" in billed.columns and "kind" not in billed.columns and not _is_by_side(billed):
        billed = billed.with_columns(kind=_LINE.replace_strict(KIND_OF_LINE, default=None))
    key = [name for name in _KEYS if name in billed.columns]
    given = [name for name in COMPARED if name in billed.columns]
    theirs = billed.group_by(key).agg(pl.col("row").min(), *map(_combine, given), pjm_cents=_CENTS.sum())
    compare = _by_interval if "start" in key else _by_month
    rows = compare(books, theirs, key, participant, tolerance * CENTS_PER_DOLLAR)

    only = (
        pl.when(pl.col("row").is_null())
        .then(pl.lit("ours"))
        .when(pl.col("ours_cents").is_null())
        .then(pl.lit("pjm"))
    )
    rows = rows.with_columns(difference_cents=_PJM - _OURS, only=only)
    differs = _differs_from("ours_cents", tolerance)
    reason = pl.when(pl.col("only").is_null()).then(pl.col("quantity", "our_value", "pjm_value"))
    columns = [*key, "ours_cents", "pjm_cents", "difference_cents", "only", reason, "row"]
    ours, agreements = _OURS, None
    if "statement_cents" in rows.columns:
        equals_today, equals_statement = ~differs, ~_differs_from("statement_cents", tolerance)
        differs &= ~equals_statement
        ours = pl.when(equals_statement & ~equals_today).then(_STATEMENT).otherwise(_OURS)
        columns += ["status", "statement_cents"]
        agreements = _list_agreements(rows.filter(~differs), key, equals_today, equals_statement)
    sign = pl.when(IS_CREDIT).then(-1).otherwise(1)
    return Reconciliation(
        "interval" if "start" in key else "month",
        rows.height,
        rows.select((sign * ours).sum()).item(),
        rows.select((sign * _PJM).sum()).item(),
        rows.filter(differs).sort(-pl.col("difference_cents").abs(), *key).select(columns),
        agreements,
    )


def _differs_from(our_column: str, tolerance: Decimal) -> pl.Expr:
    """No tolerance applies to an amount that only one side has."""
    size = (_PJM - pl.col(our_column).fill_null(0)).abs()
    is_one_sided = pl.col("row").is_null() | pl.col(our_column).is_null()
    return (size > tolerance * CENTS_PER_DOLLAR) | (is_one_sided & (size > 0))


def _list_agreements(
    rows: pl.DataFrame, key: list[str], equals_today: pl.Expr, equals_statement: pl.Expr
) -> pl.DataFrame:
    # A draft without adjustments is today's figure, so it is not named beside it.
    names_statement = equals_statement & ((pl.col("status") == ISSUED_STATUS) | ~equals_today)
    agrees_with = pl.concat_str(
        pl.when(names_statement).then("status"),
        pl.when(equals_today).then(pl.lit(TODAY)),
        separator=" and ",
        ignore_nulls=True,
    )
    return rows.sort(key).select(
        *key, "pjm_cents", "status", "statement_cents", today_cents="ours_cents", agrees_with=agrees_with
    )


def _combine(name: str) -> pl.Expr:
    """Joint owners' MW add up, and a ratio or a rate is the same for all."""
    column = pl.col(name)
    return pl.when(column.is_not_null().any()).then(column.sum()) if name.endswith("_mw") else column.max()


def _is_by_side(billed: pl.DataFrame) -> bool:
    return bool(billed["line"].is_in([*SIDES, NET]).all())


def _of_participants(rows: pl.DataFrame, theirs: pl.DataFrame, participant: str | None) -> pl.DataFrame:
    rows = rows.drop_nulls("participant")
    if participant is not None:
        return rows.filter(participant=participant)
    return rows.join(theirs, on="participant", how="semi") if "participant" in theirs.columns else rows


def _join_totals(ours: pl.DataFrame, theirs: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    summed = ours.group_by(key).agg(ours_cents=_CENTS.sum())
    return summed.join(theirs, on=key, how="full", coalesce=True, nulls_equal=True)


def _by_month(
    books: Books, theirs: pl.DataFrame, key: list[str], participant: str | None, tolerance_cents: Decimal
) -> pl.DataFrame:
    current, issued = bills(books.case, books.totals(), books.scope), books.issued_lines()
    month = "bill_month" if "bill_month" in key else "event_month"
    everything = _of_participants(current, theirs, participant)
    ours = everything.join(theirs, on=month, how="semi")
    statements = _of_participants(issuing.with_drafts(current, issued), theirs, participant)
    statements = statements.join(theirs, on=month, how="semi")
    names = pl.concat([ours["participant"], statements["participant"]]).unique().sort()
    if "participant" not in key and len(names) > 1:
        raise WhoseBillError(f"say whose bill this is: {', '.join(names.head(20))}")
    rows = _join_totals(ours, theirs, key)
    # Over all of its bills a line comes to today's total, so only a single bill can have another figure.
    if issued.height and "bill_month" in key:
        on_statements = statements.group_by(key).agg(statement_cents=_CENTS.sum())
        rows = rows.join(on_statements, on=key, how="left").with_columns(
            statement_status(issuing.last_month(issued))
        )
    # Where all of a line's bills agree in total, the two sides only spread it differently.
    line = [name for name in key if name != "bill_month"]
    totals = everything.group_by(line).agg(total_cents=_CENTS.sum())
    same_total = (_PJM.sum().over(line) - pl.col("total_cents")).abs() <= tolerance_cents
    return rows.join(totals, on=line, how="left").with_columns(
        quantity=pl.when(same_total).then(pl.lit("bill_month")).otherwise(pl.lit("amount")),
        our_value=pl.lit(None, pl.String),
        pjm_value=pl.lit(None, pl.String),
    )


def _by_interval(
    books: Books, theirs: pl.DataFrame, key: list[str], participant: str | None, _: Decimal
) -> pl.DataFrame:
    months = theirs.select(month_of(day_of(pl.col("start"))).unique())["start"]
    spans = [month_span(month) for month in months]
    lines = pl.concat(books.lines(span, participant) for span in spans).filter(
        _LINE.is_in(list(KIND_OF_LINE))
    )
    if _is_by_side(theirs):
        is_charge, is_net = _LINE.is_in(CHARGE_LINES), NET in theirs["line"]
        side = pl.lit(NET) if is_net else pl.when(is_charge).then(pl.lit(CHARGE)).otherwise(pl.lit(CREDIT))
        lines = lines.with_columns(
            pl.when(is_charge | (not is_net)).then(_CENTS).otherwise(-_CENTS), line=side
        )
        lines = lines.join(theirs, on="line", how="semi")
    rows = _join_totals(_of_participants(lines, theirs, participant), theirs, key)

    given, subject = [name for name in COMPARED if name in theirs.columns], key[:-1]
    assessed = pl.concat(with_ratios(books.performance(span), books.intervals(span)) for span in spans)
    assessed = _of_participants(
        _with_rates(books, assessed.rename({"seller": "participant"})), theirs, participant
    )
    ours = assessed.group_by(subject).agg(*(_combine(name).alias(f"{name}_ours") for name in given), zero=0)
    moved = first_difference({name: _places(theirs[name]) for name in given}, "_ours").struct
    return rows.join(ours, on=subject, how="left").with_columns(
        ours_cents=pl.coalesce("ours_cents", "zero"),
        quantity=moved["quantity"].fill_null("amount"),
        our_value=moved["other"],
        pjm_value=moved["one"],
    )


def _with_rates(books: Books, rows: pl.DataFrame) -> pl.DataFrame:
    years = rows.group_by(year_of(day_of(pl.col("start"))).alias("year"))
    rated = (
        part.with_columns(
            charge_rate=charge_rate_cents(Parameters(books.case.parameters, year)) / CENTS_PER_DOLLAR
        )
        for (year,), part in years
    )
    return pl.concat([rows.clear().with_columns(charge_rate=pl.lit(None, EXACT)), *rated])


def _places(values: pl.Series) -> int:
    """The decimal places to compare at: the sheet's own, but at least two, as it may drop trailing zeros."""
    decimals = values.cast(pl.String).str.strip_chars_end("0").str.extract(r"\.(\d*)").str.len_chars()
    return max(2, min(6, max(decimals.drop_nulls().unique(), default=0)))
