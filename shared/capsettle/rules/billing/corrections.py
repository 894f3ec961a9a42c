"""What has changed since a bill was issued, and which submissions or corrected rules caused it.

A line's corrections add up to the change in its total.
"""

from dataclasses import dataclass
from datetime import date
from typing import Literal

import polars as pl

from capsettle.rules.bill_lines import CHARGE, CREDIT, INTEREST_LINES, PERFORMANCE_LINES, Side
from capsettle.rules.billing.quantities import QUANTITIES, first_difference, with_ratios
from capsettle.rules.billing.results import Results
from capsettle.rules.calendar import INSTANT, day_of, eastern, month_of
from capsettle.rules.capacity.workings import WORKINGS
from capsettle.rules.exact import EXACT
from capsettle.rules.frames import stack

BILLED_PERFORMANCE = pl.Schema(
    {
        "start": INSTANT,
        **dict.fromkeys(("kind", "resource", "seller", "flags"), pl.String()),
        **dict.fromkeys(QUANTITIES, EXACT),
        **dict.fromkeys(("charge_cents", "credit_cents"), pl.Int64()),
    }
)
CORRECTIONS = pl.Schema(
    {
        "event_month": pl.Date(),
        **dict.fromkeys(("participant", "line", "resource"), pl.String()),
        "start": INSTANT,
        **dict.fromkeys(("quantity", "before", "after"), pl.String()),
        "change_cents": pl.Int64(),  # of the line's total, so a larger credit is positive too
    }
)
LINE = ["event_month", "participant", "line"]
_CENTS, _CHANGE = pl.col("amount_cents"), pl.col("change_cents")
# Two values of `quantity`, for amounts that moved only because others did.
STOP_LOSS, SHARE_OF_POOL = "stop-loss", "share of a pool or a sale"
# The `action` of a cause that is a correction to the rules. It has a `detail`, and no time or author.
RULE_CORRECTION = "rule_correction"
# A submission, with a line of the ledger that it moved. `sender` is blank for an operator.
CAUSES = pl.Schema(
    {
        "event_month": pl.Date(),
        **dict.fromkeys(("participant", "line", "resource"), pl.String()),
        "start": INSTANT,  # blank for a daily line
        "at": INSTANT,
        **dict.fromkeys(("author", "sender", "action", "detail"), pl.String()),
    }
)
# Whose submissions are named: the participant's own, the operators' too, or everyone's.
Naming = Literal["own", "operators", "all"]


@dataclass(frozen=True)
class Basis:
    """What the bills were calculated from: `BILLS`, `BILLED_PERFORMANCE`, and the daily lines' `WORKINGS`.

    When two bases are compared, an interval that is the same in each may be left out of both.
    """

    bills: pl.DataFrame
    performance: pl.DataFrame
    daily: pl.DataFrame


def billed_performance(performance: pl.DataFrame, intervals: pl.DataFrame) -> pl.DataFrame:
    return stack([with_ratios(performance, intervals)], BILLED_PERFORMANCE)


def basis_of(results: Results) -> Basis:
    daily = results.extra.get("capacity", WORKINGS.to_frame())
    return Basis(results.bills, billed_performance(results.performance, results.intervals), daily)


def corrections(before: Basis, after: Basis, last_issued: date) -> pl.DataFrame:
    """`CORRECTIONS` to the lines that were due, wholly or in part, by the last issued bill; largest first."""
    lines = _side_by_side(_line_totals(before), _line_totals(after), LINE)
    lines = lines.filter(pl.min_horizontal("first", "first_after") <= last_issued)
    detail = stack([*_interval_corrections(before, after), _daily_corrections(before, after)], CORRECTIONS)
    detail = detail.join(lines, on=LINE, how="semi")
    explained = detail.group_by(LINE).agg(explained_cents=_CHANGE.sum())
    whole = lines.join(explained, on=LINE, how="left").with_columns(
        resource=pl.lit(None, pl.String), start=pl.lit(None, INSTANT)
    )
    is_interest = pl.col("line").is_in(INTEREST_LINES)
    rest = whole.with_columns(
        change_cents=_change_in("amount_cents") - pl.col("explained_cents").fill_null(0),
        quantity=pl.when(is_interest).then(pl.lit("interest")).otherwise(pl.lit(SHARE_OF_POOL)),
        before=_dollars_text(_CENTS),
        after=_dollars_text(pl.col("amount_cents_after")),
    ).filter(_CHANGE != 0)
    respread = whole.filter(_change_in("amount_cents") == 0, _change_in("instalments") != 0).with_columns(
        change_cents=pl.lit(0, pl.Int64),
        quantity=pl.lit("instalments"),
        before=pl.col("instalments").cast(pl.String),
        after=pl.col("instalments_after").cast(pl.String),
    )
    return stack([detail, rest, respread], CORRECTIONS).sort(-_CHANGE.abs(), *LINE, "start", "resource")


def changed_lines(before: Basis, after: Basis) -> pl.DataFrame:
    """Each `LINE` whose total differs, whether or not any of it has been billed."""
    lines = _side_by_side(_line_totals(before), _line_totals(after), LINE)
    return lines.filter(_change_in("amount_cents") != 0).select(LINE)


def _line_totals(basis: Basis) -> pl.DataFrame:
    owned = basis.bills.drop_nulls("participant").group_by(LINE)
    return owned.agg(_CENTS.sum(), first=pl.col("bill_month").min(), instalments=pl.len())


def _interval_corrections(before: Basis, after: Basis) -> list[pl.DataFrame]:
    rows = _side_by_side(before.performance, after.performance, ["start", "kind", "resource", "seller"])
    was, now = (pl.col(name).is_not_null() for name in ("charge_cents", "charge_cents_after"))
    was_cut = pl.any_horizontal(pl.col("flags", "flags_after").str.contains("stop_loss")).fill_null(False)
    otherwise: dict[Side, pl.Expr] = {
        CHARGE: pl.when(was_cut).then(pl.lit(STOP_LOSS)).otherwise(pl.lit("rate or plan")),
        CREDIT: pl.lit("pool or credit rate"),
    }
    moved = first_difference(dict.fromkeys(QUANTITIES, 6), "_after").struct
    return [
        rows.filter(_change_in(f"{side}_cents") != 0, kind=kind).with_columns(
            event_month=month_of(day_of(pl.col("start"))),
            participant="seller",
            line=pl.lit(line.code),
            quantity=pl.when(was & now)
            .then(pl.coalesce(moved["quantity"], otherwise[side]))
            .otherwise(pl.lit("assessed")),
            before=pl.when(was & now)
            .then(pl.coalesce(moved["one"], _dollars_text(pl.col(f"{side}_cents"))))
            .otherwise(_yes_or_no(was)),
            after=pl.when(was & now)
            .then(pl.coalesce(moved["other"], _dollars_text(pl.col(f"{side}_cents_after"))))
            .otherwise(_yes_or_no(now)),
            change_cents=_change_in(f"{side}_cents"),
        )
        for kind, lines in PERFORMANCE_LINES.items()
        for side, line in lines.items()
    ]


def _daily_corrections(before: Basis, after: Basis) -> pl.DataFrame:
    """Compare each month's runs of like days. Only a run that is not in both is described."""
    key, run = [*LINE, "resource"], ["line", "participant", "resource", "first_day", "last_day", "formula"]
    description = pl.format("{} to {}: {}", "first_day", "last_day", "formula").sort().str.join(" | ")
    gone, new = (
        one.daily.join(other.daily, on=run, how="anti", nulls_equal=True)
        .with_columns(event_month=month_of(pl.col("first_day")))
        .group_by(key)
        .agg(_CENTS.sum(), description=description)
        for one, other in ((before, after), (after, before))
    )
    return (
        _side_by_side(gone, new, key)
        .with_columns(
            start=pl.lit(None, INSTANT),
            quantity=pl.lit("daily amount"),
            before="description",
            after="description_after",
            change_cents=_change_in("amount_cents"),
        )
        .filter(_CHANGE != 0)
    )


def _side_by_side(before: pl.DataFrame, after: pl.DataFrame, key: list[str]) -> pl.DataFrame:
    return before.join(after, on=key, how="full", coalesce=True, nulls_equal=True, suffix="_after")


def _change_in(name: str) -> pl.Expr:
    return pl.col(f"{name}_after").cast(pl.Int64).fill_null(0) - pl.col(name).cast(pl.Int64).fill_null(0)


def _dollars_text(cents: pl.Expr) -> pl.Expr:
    return (cents.fill_null(0).cast(pl.Decimal(38, 2)) / 100).cast(pl.String)


def _yes_or_no(holds: pl.Expr) -> pl.Expr:
    return pl.when(holds).then(pl.lit("yes")).otherwise(pl.lit("no"))


def with_causes(corrections: pl.DataFrame, causes: pl.DataFrame, naming: Naming) -> pl.DataFrame:
    """Add `cause`: first any corrections to the rules, and then the submissions."""
    is_rule, key = pl.col("action") == RULE_CORRECTION, [*LINE, "resource", "start"]
    rules = causes.filter(is_rule).group_by(key).agg(rules=pl.col("detail").str.join("; "))
    both = pl.concat_str("rules", "cause", separator="; ", ignore_nulls=True)
    return (
        _with_submissions(corrections, causes.filter(~is_rule), naming)
        .join(rules, on=key, how="left", nulls_equal=True, maintain_order="left")
        .with_columns(cause=pl.when(both != "").then(both))
        .drop("rules")
    )


def _with_submissions(corrections: pl.DataFrame, causes: pl.DataFrame, naming: Naming) -> pl.DataFrame:
    """A correction with no resource has the causes of its whole line."""
    sender, what = pl.col("sender"), pl.col("action").str.strip_prefix("submit_").str.replace_all("_", " ")
    is_named = {"own": sender == pl.col("participant"), "all": pl.lit(True)}
    is_named["operators"] = is_named["own"] | sender.is_null()
    when = eastern(pl.col("at")).dt.strftime("%Y-%m-%d %H:%M %Z")
    who = pl.concat_str("author", sender, separator=" of ", ignore_nulls=True)
    text = (
        pl.when(is_named[naming])
        .then(pl.format("{} {}, by {} at {}", what, "detail", who, when))
        .when(sender.is_null())
        .then(pl.format("{}, by an operator at {}", what, when))
        .otherwise(pl.lit("another participant's data"))
    )
    described = causes.sort("at").with_columns(cause=text)
    joined, key = pl.col("cause").unique(maintain_order=True).str.join("; "), [*LINE, "resource", "start"]
    return (
        corrections.join(
            described.group_by(key).agg(joined), on=key, how="left", nulls_equal=True, maintain_order="left"
        )
        .join(described.group_by(LINE).agg(of_line=joined), on=LINE, how="left", maintain_order="left")
        .with_columns(pl.coalesce("cause", pl.when(pl.col("start").is_null()).then("of_line")))
        .drop("of_line")
    )
