"""Who receives the charges, as far as they are collected (Attachment DD §10A(g), §10B(c))."""

import polars as pl

from capsettle.rules.bill_lines import LSE_NON_CURTAILMENT_CREDIT, UNALLOCATED, UNCOLLECTED
from capsettle.rules.calendar import day_of, in_force, month_name
from capsettle.rules.case import Scope
from capsettle.rules.exact import ONE, apportion, fraction, whole_cents
from capsettle.rules.kinds import NON_PAI, PAI
from capsettle.rules.price.charges import CENTS_PER_DOLLAR

POOL = ["start", "kind"]


def pools(charged: pl.DataFrame) -> pl.DataFrame:
    """Per interval and kind: the charges collected, as `pool_cents` for Bonus MW and the `rest_cents`."""
    collected = whole_cents(pl.col("collected_share") * pl.col("charge_cents"))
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
            uncollected_cents=(pl.col("charge_cents") - collected).sum(),
            all_bonus_mw=pl.col("financial_bonus_mw").sum(),
            all_shortfall_mw=pl.col("financial_shortfall_mw").sum(),
        )
        .with_columns(pool_cents=to_bonus)
        .with_columns(rest_cents=pl.col("all_charges_cents") - pl.col("pool_cents"))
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


def with_published_credits(charged: pl.DataFrame, published: pl.DataFrame) -> pl.DataFrame:
    """One company cannot see the pools, so its credit is Bonus MW at PJM's published rate."""
    cents = (
        pl.col("financial_bonus_mw") * pl.col("collected_share") * pl.col("credit_rate") * CENTS_PER_DOLLAR
    )
    rated = charged.join(published.select(*POOL, "credit_rate"), on=POOL, how="left")
    return rated.with_columns(credit_cents=whole_cents(cents).fill_null(0))


def with_collected_share(rows: pl.DataFrame, collections: pl.DataFrame, scope: Scope) -> pl.DataFrame:
    """Add `collected_share`: the seller's own for the month, or else the market's, or else all.

    One company's credits depend on what others paid, so in its scope only the market's share is of use.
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
