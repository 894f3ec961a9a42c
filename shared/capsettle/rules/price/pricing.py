"""From MW to money: charges, the stop-loss and credits, for intervals of one Delivery Year."""

from dataclasses import dataclass

import polars as pl

from capsettle.rules.assess.assessment import PERFORMANCE
from capsettle.rules.assess.flags import flagged
from capsettle.rules.bill_lines import PERFORMANCE_LINES
from capsettle.rules.calendar import INSTANT
from capsettle.rules.case import Case, Scope
from capsettle.rules.kinds import TEST
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.obligations import all_obligations
from capsettle.rules.price import credits
from capsettle.rules.price.buyers import shared_with_buyers
from capsettle.rules.price.charges import with_uncapped_charges
from capsettle.rules.price.credits import with_collected_share
from capsettle.rules.price.stop_loss import ACCOUNT, capped, with_stop_loss

PRICED = pl.Schema(
    {**PERFORMANCE, **dict.fromkeys(("uncapped_cents", "charge_cents", "credit_cents"), pl.Int64())}
)
LINES = pl.Schema(
    {
        "start": INSTANT,
        **dict.fromkeys(("kind", "participant", "resource", "line"), pl.String()),
        "amount_cents": pl.Int64(),
    }
)
ACCOUNTS = pl.Schema(
    {
        "start": INSTANT,
        **dict.fromkeys(ACCOUNT, pl.String()),
        **dict.fromkeys(("uncapped_cents", "charge_cents", "limit_cents"), pl.Int64()),
    }
)


@dataclass(frozen=True)
class Priced:
    """`performance` has at least the columns of `PRICED`; `lines` follows `LINES`, with no zero amount.

    `accounts` follows `ACCOUNTS`: a row for each interval and stop-loss account that owes anything.
    `workings` keeps the `claims` on those accounts and, in market scope, the `pools` and the `rest` of them.
    """

    performance: pl.DataFrame
    lines: pl.DataFrame
    accounts: pl.DataFrame
    workings: dict[str, pl.DataFrame]


def price(
    case: Case, performance: pl.DataFrame, year: int, scope: Scope, charged_before: pl.DataFrame | None = None
) -> Priced:
    """`performance` must hold whole intervals, since each interval's money is pooled."""
    parameters = Parameters(case.parameters, year)
    uncapped = with_uncapped_charges(performance, case, parameters)
    charged, claims = with_stop_loss(uncapped, case, parameters, charged_before)
    charged = with_collected_share(charged, case.collections, scope)
    flags = {"stop_loss": pl.col("charge_cents") < pl.col("uncapped_cents")}
    lines, workings = [LINES.to_frame()], {"claims": claims}
    if scope == "market":
        pooled = credits.pools(charged)
        rows = credits.with_pooled_credits(charged, pooled)
        lines.append(credits.rest_of_pools(pooled, all_obligations(case, parameters)))
        workings |= {"pools": pooled, "rest": lines[-1]}
    else:
        rows = credits.with_published_credits(charged, case.published)
        earns = (pl.col("financial_bonus_mw") > 0) & (pl.col("kind") != TEST)
        flags["credit_rate_unknown"] = earns & pl.col("credit_rate").is_null()
    by_seller = rows.select("start", "kind", "resource", "charge_cents", "credit_cents", participant="seller")
    lines += [
        by_seller.filter(kind=kind).with_columns(line=pl.lit(line.code), amount_cents=f"{side}_cents")
        for kind, sides in PERFORMANCE_LINES.items()
        for side, line in sides.items()
    ]
    amounts = pl.concat(lines, how="diagonal").select(LINES.names()).filter(pl.col("amount_cents") > 0)
    return Priced(
        rows.with_columns(flagged(pl.col("flags"), **flags)),
        shared_with_buyers(amounts, case),
        claims.group_by("start", *ACCOUNT).agg(
            pl.col("uncapped_cents", "charge_cents").sum(), pl.col("limit_cents").first()
        ),
        workings,
    )


def apply_limits(
    case: Case, accounts: pl.DataFrame, year: int, charged_before: pl.DataFrame | None = None
) -> pl.DataFrame:
    """`ACCOUNTS` rows, with the charges and limits that `price` would now find.

    They run from the start of the Delivery Year, or from where `charged_before` (`CHARGED`) leaves off.
    """
    owing = accounts.select("start", *ACCOUNT, "uncapped_cents").sort("start")
    return capped(owing, case, Parameters(case.parameters, year), charged_before).select(ACCOUNTS.names())
