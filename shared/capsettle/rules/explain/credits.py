"""From Bonus MW, or from an obligation, to a share of the charges. Others appear only as a pool's totals."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules.bill_lines import BONUS_CREDIT, CREDIT, PERFORMANCE_LINES, UNCOLLECTED
from capsettle.rules.calendar import eastern_day
from capsettle.rules.case import Case
from capsettle.rules.kinds import NON_PAI
from capsettle.rules.price.buyers import claims_on
from capsettle.rules.steps.step import (
    APPORTIONED,
    ROUNDED,
    Row,
    Step,
    make_step,
)

CREDITING = {kind: sides[CREDIT].section for kind, sides in PERFORMANCE_LINES.items()}


def pool_steps(pool: Row) -> Iterator[Step]:
    reference = CREDITING[pool["kind"]]
    note = "All of the interval's charges, after the stop-loss"
    note += " and less what was not collected." if pool["uncollected_cents"] else "."
    yield make_step(pool, "Charges", "all_charges_cents", "", reference, note)
    if not pool["all_bonus_mw"]:
        yield make_step(pool, "Pool for Bonus MW", "pool_cents", "", reference, "No one has any Bonus MW.")
    elif pool["kind"] == NON_PAI and pool["all_shortfall_mw"]:
        covered = "min(1, {all_bonus_mw:all Bonus MW} / {all_shortfall_mw:all shortfall MW})"
        yield make_step(
            pool, "Pool for Bonus MW", "pool_cents", f"{{all_charges_cents:charges}} × {covered}", reference
        )


def pooled_credit(row: Row, pool: Row) -> Step:
    if not row["financial_bonus_mw"]:
        return make_step(row, "Credit", "credit_cents", "", CREDITING[row["kind"]], "No Bonus MW earn money.")
    template = "{pool_cents} × {financial_bonus_mw:bonus} / {all_bonus_mw:all Bonus MW}"
    return make_step(row | pool, "Credit", "credit_cents", template, CREDITING[row["kind"]], APPORTIONED)


def published_credit(row: Row) -> Step:
    reference = CREDITING[row["kind"]]
    if row["credit_rate"] is None:
        note = "No credit rate is published for this interval, so the credit is not known."
        return make_step(row, "Credit", "credit_cents", "", reference, note)
    template = "{financial_bonus_mw:bonus} × {credit_rate:published credit rate}"
    template += " × {collected_share:share collected}" if row["collected_share"] != 1 else ""
    return make_step(row, "Credit", "credit_cents", template, reference, ROUNDED)


def rest_steps(entry: Row, pool: Row, rest: pl.DataFrame) -> Iterator[Step]:
    """For a line that belongs to no resource."""
    reference, terms = CREDITING[pool["kind"]], pool | entry
    if entry["line"] == UNCOLLECTED.code:
        note = "The part of the interval's charges that its sellers did not pay."
        yield make_step(pool, "Not collected", "uncollected_cents", "", reference, note)
        return
    yield from pool_steps(pool)
    left = "{all_charges_cents:charges} − {pool_cents:pool for Bonus MW}"
    if entry["participant"] is None:
        yield make_step(pool, "Unallocated", "rest_cents", left, reference, "There is no one to receive it.")
        return
    yield make_step(pool, "Left for load", "rest_cents", left, reference)
    for share in rest.filter(kind=entry["kind"], participant=entry["participant"]).to_dicts():
        template = (
            "{rest_cents:left for load} × {ucap_mw:daily UCAP obligation} / {all_ucap_mw:all obligations}"
        )
        yield make_step(terms | share, "Credit", "amount_cents", template, reference, APPORTIONED)


def sold_credits(entry: Row, earners: pl.DataFrame, case: Case) -> pl.DataFrame:
    """Those of the resource's rows whose credit the participant shares by a sale of auction-specific MW."""
    if case.auction_sales.is_empty() or entry["line"] != BONUS_CREDIT.code:
        return earners.clear()
    days = earners.filter(pl.col("credit_cents") > 0).select(
        "resource", "seller", day=eastern_day(entry["start"])
    )
    holding = ["resource", "seller"]
    return (
        claims_on(case, days)
        .with_columns(all_ucap_mw=pl.col("ucap_mw").sum().over(holding), claimants=pl.len().over(holding))
        .filter(pl.col("claimants") > 1, participant=entry["participant"])
        .join(earners.select(*holding, "credit_cents"), on=holding)
        .sort("seller")
    )


def sold_credit(entry: Row, sold: pl.DataFrame, own: Row | None) -> Step:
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
