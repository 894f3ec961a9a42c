"""Who receives the charges, as far as they are collected (Attachment DD §10A(g), §10B(c))."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules.bill_lines import (
    CREDIT,
    LSE_NON_CURTAILMENT_CREDIT,
    PERFORMANCE_LINES,
    UNALLOCATED,
    UNCOLLECTED,
)
from capsettle.rules.calendar import day_of, in_force, month_name
from capsettle.rules.case import Scope
from capsettle.rules.exact import ONE, apportion, fraction, whole_cents
from capsettle.rules.kinds import NON_PAI, PAI
from capsettle.rules.price.charges import CENTS_PER_DOLLAR
from capsettle.rules.steps.step import (
    APPORTIONED,
    ROUNDED,
    Row,
    Step,
    make_step,
)

POOL = ["start", "kind"]
_SECTION_OF_KIND = {kind: sides[CREDIT].section for kind, sides in PERFORMANCE_LINES.items()}


def pools(charged: pl.DataFrame) -> pl.DataFrame:
    """Per interval and kind: the charges collected, as `pool_cents` for Bonus MW and the `rest_cents`.

    A row's `billed_cents` are all of its charges in the interval, after the stop-loss.
    """
    collected = whole_cents(pl.col("collected_share") * pl.col("billed_cents"))
    covered = pl.min_horizontal(ONE, fraction(pl.col("all_bonus_mw"), pl.col("all_shortfall_mw")))
    to_bonus = (
        pl.when(pl.col("all_bonus_mw") == 0)
        .then(0)
        .when(pl.col("kind") == PAI)
        .then("all_charges_cents")
        .otherwise(whole_cents(covered * pl.col("all_charges_cents")))
    )
    return (
        charged.group_by(POOL)
        .agg(
            all_charges_cents=collected.sum(),
            uncollected_cents=(pl.col("billed_cents") - collected).sum(),
            all_bonus_mw=pl.col("financial_bonus_mw").sum(),
            all_shortfall_mw=pl.col("financial_shortfall_mw").sum(),
        )
        .with_columns(pool_cents=to_bonus)
        .with_columns(rest_cents=pl.col("all_charges_cents") - pl.col("pool_cents"))
    )


def pool_steps(pool: Row) -> Iterator[Step]:
    reference = _SECTION_OF_KIND[pool["kind"]]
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


def with_pooled_credits(charged: pl.DataFrame, pooled: pl.DataFrame) -> pl.DataFrame:
    """Add `credit_cents`: each pool, pro rata to Bonus MW."""
    ties, weight = ["resource", "seller"], "financial_bonus_mw"
    earners = (
        charged.select(*POOL, *ties, weight)
        .with_row_index("earner")
        .filter(pl.col(weight) > 0)
        .join(pooled.select(*POOL, "pool_cents"), on=POOL)
    )
    paid = apportion(earners, pool=POOL, ties=ties, weight=weight, into="credit_cents")
    nothing = pl.zeros(charged.height, pl.Int64, eager=True)
    return charged.with_columns(credit_cents=nothing.scatter(paid["earner"], paid["credit_cents"]))


def pooled_credit_step(row: Row, pool: Row) -> Step:
    if not row["financial_bonus_mw"]:
        return make_step(
            row, "Credit", "credit_cents", "", _SECTION_OF_KIND[row["kind"]], "No Bonus MW earn money."
        )
    template = "{pool_cents} × {financial_bonus_mw:bonus} / {all_bonus_mw:all Bonus MW}"
    return make_step(
        row | pool, "Credit", "credit_cents", template, _SECTION_OF_KIND[row["kind"]], APPORTIONED
    )


def rest_of_pools(pooled: pl.DataFrame, obligations: pl.DataFrame) -> pl.DataFrame:
    """Lines for what Bonus MW did not earn: to LSEs after a Non-PAI Event, and otherwise unallocated."""
    rest = pooled.filter(pl.col("rest_cents") > 0).select(
        *POOL, pool_cents="rest_cents", day=day_of(pl.col("start"))
    )
    daily = (
        obligations.join(rest.select("day").unique(), how="cross")
        .filter(in_force(pl.col("day")), pl.col("ucap_mw") > 0)
        .group_by("day", participant="lse")
        .agg(pl.col("ucap_mw").sum())
    )
    claims = rest.filter(kind=NON_PAI).join(daily, on="day")
    to_lses = apportion(claims, pool=POOL, ties=["participant"], weight="ucap_mw", into="amount_cents")
    unclaimed = rest.join(claims, on=POOL, how="anti")
    return pl.concat(
        [
            to_lses.select(
                *POOL,
                "participant",
                "amount_cents",
                "ucap_mw",
                all_ucap_mw=pl.col("ucap_mw").sum().over(POOL),
                line=pl.lit(LSE_NON_CURTAILMENT_CREDIT.code),
            ),
            unclaimed.select(*POOL, amount_cents="pool_cents", line=pl.lit(UNALLOCATED.code)),
            pooled.select(*POOL, amount_cents="uncollected_cents", line=pl.lit(UNCOLLECTED.code)),
        ],
        how="diagonal",
    )


def rest_steps(entry: Row, pool: Row, rest: pl.DataFrame) -> Iterator[Step]:
    """For a line that belongs to no resource."""
    reference, terms = _SECTION_OF_KIND[pool["kind"]], pool | entry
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


def with_published_credits(charged: pl.DataFrame, published: pl.DataFrame) -> pl.DataFrame:
    """One company cannot see the pools, so its credit is Bonus MW at PJM's published rate."""
    cents = (
        pl.col("financial_bonus_mw") * pl.col("collected_share") * pl.col("credit_rate") * CENTS_PER_DOLLAR
    )
    rated = charged.join(published.select(*POOL, "credit_rate"), on=POOL, how="left")
    return rated.with_columns(credit_cents=whole_cents(cents).fill_null(0))


def published_credit_step(row: Row) -> Step:
    reference = _SECTION_OF_KIND[row["kind"]]
    if row["credit_rate"] is None:
        note = "No credit rate is published for this interval, so the credit is not known."
        return make_step(row, "Credit", "credit_cents", "", reference, note)
    template = "{financial_bonus_mw:bonus} × {credit_rate:published credit rate}"
    template += " × {collected_share:share collected}" if row["collected_share"] != 1 else ""
    return make_step(row, "Credit", "credit_cents", template, reference, ROUNDED)


def with_collected_share(rows: pl.DataFrame, collections: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """Add `collected_share`: the seller's own for the month, or else the market's, or else all.

    One company's credits depend on what others paid, so portfolio scope uses only the market's share.
    """
    if collections.is_empty():
        return rows.with_columns(collected_share=ONE)
    of_market = collections.filter(pl.col("seller").is_null()).select(
        "event_month", of_market="collected_share"
    )
    own = collections.drop_nulls("seller") if scope == "market" else collections.clear()
    return (
        rows.with_columns(event_month=month_name(day_of(pl.col("start"))))
        .join(
            own.select("event_month", "seller", "collected_share"), on=["event_month", "seller"], how="left"
        )
        .join(of_market, on="event_month", how="left")
        .with_columns(pl.coalesce("collected_share", "of_market", ONE))
        .drop("event_month", "of_market")
    )
