"""What the rest of an event would cost if nothing changed."""

from datetime import datetime

import polars as pl

from capsettle.rules.price.stop_loss import account
from capsettle_console.pages.figures.performance import IS_DEMAND

REMAINING_CHARGES = pl.Schema({"seller": pl.String(), "remaining_cents": pl.Int64()})
_PORTFOLIO = ["seller", "type"]


def _ratio(part: str, whole: str) -> pl.Expr:
    return pl.col(part) / pl.when(pl.col(whole) > 0).then(whole)


def project_remaining_charges(
    sellers: pl.DataFrame, resources: pl.DataFrame, stop_loss: pl.DataFrame, latest: datetime
) -> pl.DataFrame:
    """`REMAINING_CHARGES` for each seller, from the interval after `latest` to the last one declared.

    Demand stays short by the same share of its expected MW. A generator stays short by the same MW, since its
    expected MW depend on a Balancing Ratio that is not known yet. `resources` are the rows of `latest`.
    """
    rate = _ratio("uncapped_cents", "shortfall_mw")
    basis = (
        sellers.filter(start=latest)
        .group_by(_PORTFOLIO)
        .agg(pl.col("measured_mw", "expected_mw", "shortfall_mw", "uncapped_cents").sum())
        .select(*_PORTFOLIO, short_mw="measured_mw", share=_ratio("measured_mw", "expected_mw"), rate=rate)
    )
    short_mw = pl.when(IS_DEMAND).then(pl.col("share") * pl.col("expected_mw")).otherwise("short_mw")
    uncharged_cents = short_mw * pl.coalesce(rate, "rate") - pl.col("firm_cents")
    uncapped = (
        sellers.filter(pl.col("start") > latest)
        .join(basis, on=_PORTFOLIO)
        .group_by(_PORTFOLIO)
        .agg(cents=uncharged_cents.clip(lower_bound=0).sum())
    )
    # Split each portfolio's charge among its resources, so that each account's stop-loss can cap its share.
    resource_share = pl.col("measured_mw") / pl.col("measured_mw").sum().over(_PORTFOLIO)
    headroom_cents = (pl.col("limit_cents") - pl.col("used_cents")).clip(lower_bound=0)
    return (
        resources.filter(pl.col("measured_mw") > 0)
        .join(uncapped, on=_PORTFOLIO)
        .with_columns(account(), pl.col("cents") * resource_share)
        .group_by("seller", "account")
        .agg(pl.col("cents").sum())
        .join(stop_loss, on=["seller", "account"], how="left")
        .group_by("seller")
        .agg(remaining_cents=pl.min_horizontal("cents", headroom_cents).sum().round().cast(pl.Int64))
    )
