"""The buyer of auction-specific MW receives its part of the resource's bonus (Manual 18 §4.6.6)."""

import polars as pl

from capsettle.rules.bill_lines import BONUS_CREDIT
from capsettle.rules.calendar import day_of, eastern_day, in_force
from capsettle.rules.case import Case
from capsettle.rules.exact import ZERO, apportion, positive
from capsettle.rules.portfolio.commitments import commitments_of
from capsettle.rules.portfolio.holdings import in_season
from capsettle.rules.steps.step import APPORTIONED, Row, Step, make_step

_HOLDING = ["resource", "seller"]
_HOLDING_DAY = [*_HOLDING, "day"]


def share_with_buyers(lines: pl.DataFrame, case: Case) -> pl.DataFrame:
    """The lines, with each Bonus Performance Credit split between its seller and that seller's buyers."""
    if case.auction_sales.is_empty():
        return lines
    is_bonus = pl.col("line") == BONUS_CREDIT.code
    earned = lines.filter(is_bonus).select(
        "start",
        "kind",
        "resource",
        "line",
        seller="participant",
        pool_cents="amount_cents",
        day=day_of(pl.col("start")),
    )
    claims = earned.join(claims_on(case, earned.select(_HOLDING_DAY).unique()), on=_HOLDING_DAY)
    paid = apportion(
        claims, pool=["start", *_HOLDING], ties=["participant"], weight="ucap_mw", into="amount_cents"
    )
    # A buyer may also be a joint owner of the resource, with a line of its own.
    credits = paid.group_by(pl.col(lines.columns).exclude("amount_cents")).agg(pl.col("amount_cents").sum())
    return pl.concat(
        [lines.filter(~is_bonus), credits.filter(pl.col("amount_cents") > 0).select(lines.columns)]
    )


def claims_on(case: Case, days: pl.DataFrame) -> pl.DataFrame:
    """For each resource, seller and day: each `participant`, and the `ucap_mw` by which it shares."""

    def of_day(rows: pl.DataFrame) -> pl.DataFrame:
        return days.join(rows, on=_HOLDING).filter(in_force(pl.col("day")))

    def total(rows: pl.DataFrame, name: str) -> pl.DataFrame:
        return rows.group_by(_HOLDING_DAY).agg(pl.col("ucap_mw").sum().alias(name))

    sold = of_day(case.auction_sales).filter(pl.col("ucap_mw") > 0)
    committed = of_day(commitments_of(case)).filter(in_season(pl.col("day")))
    unsold = positive(pl.coalesce("position_mw", "committed_mw", ZERO) - pl.col("sold_mw"))
    unsold_claims = (
        days.join(total(sold, "sold_mw"), on=_HOLDING_DAY, how="left")
        .join(total(of_day(case.positions), "position_mw"), on=_HOLDING_DAY, how="left")
        .join(total(committed, "committed_mw"), on=_HOLDING_DAY, how="left")
        # With nothing sold, any weight gives the seller all of it.
        .select(*_HOLDING_DAY, participant="seller", ucap_mw=unsold.fill_null(1))
    )
    bought = sold.group_by(*_HOLDING_DAY, participant="buyer").agg(pl.col("ucap_mw").sum())
    return pl.concat([unsold_claims, bought])


def sold_credits(entry: Row, earners: pl.DataFrame, case: Case) -> pl.DataFrame:
    """Those of the resource's rows whose credit the participant shares by a sale of auction-specific MW."""
    if case.auction_sales.is_empty() or entry["line"] != BONUS_CREDIT.code:
        return earners.clear()
    days = earners.filter(pl.col("credit_cents") > 0).select(
        "resource", "seller", day=eastern_day(entry["start"])
    )
    return (
        claims_on(case, days)
        .with_columns(all_ucap_mw=pl.col("ucap_mw").sum().over(_HOLDING), claimants=pl.len().over(_HOLDING))
        .filter(pl.col("claimants") > 1, participant=entry["participant"])
        .join(earners.select(*_HOLDING, "credit_cents"), on=_HOLDING)
        .sort("seller")
    )


def sold_credit_step(entry: Row, sold: pl.DataFrame, own: Row | None) -> Step:
    """A seller's or a buyer's part. A joint owner may be both, and may also have an unsold credit."""
    terms, addends = dict(entry), []
    if own and own["credit_cents"] and own["seller"] not in sold["seller"]:
        terms["own_cents"] = own["credit_cents"]
        addends.append("{own_cents:own credit}")
    for at, row in enumerate(sold.to_dicts()):
        is_own = row["seller"] == entry["participant"]
        terms |= {f"s{at}_{name}": row[name] for name in ("credit_cents", "ucap_mw", "all_ucap_mw")}
        credit, mw = ("credit", "MW not sold") if is_own else ("the seller's credit", "MW bought")
        addends.append(
            f"{{s{at}_credit_cents:{credit}}} × {{s{at}_ucap_mw:{mw}}} / {{s{at}_all_ucap_mw:all MW}}"
        )
    name = "Credit after sales of auction-specific MW"
    return make_step(terms, name, "amount_cents", " + ".join(addends), "Manual 18 §4.6.6", APPORTIONED)
