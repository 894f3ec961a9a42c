"""What the rest of an event would cost if nothing changed."""

from datetime import datetime

import polars as pl

from capsettle.rules.price.stop_loss import account
from capsettle_console.pages.figures.standing import IS_DEMAND

FURTHER = pl.Schema({"seller": pl.String(), "further_cents": pl.Int64()})
_PORTFOLIO = ["seller", "type"]


def _ratio(part: str, whole: str) -> pl.Expr:
    return pl.col(part) / pl.when(pl.col(whole) > 0).then(whole)


def further_cents(
    sellers: pl.DataFrame, resources: pl.DataFrame, stop_loss: pl.DataFrame, latest: datetime
) -> pl.DataFrame:
    """`FURTHER`, from the interval after `latest` to the last one declared.

    Demand stays short by the same share of what is expected of it. A generator stays short by the same MW,
    since what will be expected of it waits on a Balancing Ratio. `resources` are the rows of `latest`.
    """
    rate = _ratio("uncapped_cents", "shortfall_mw")
    basis = (
        sellers.filter(start=latest)
        .group_by(_PORTFOLIO)
        .agg(pl.col("measured_mw", "expected_mw", "shortfall_mw", "uncapped_cents").sum())
        .select(*_PORTFOLIO, short_mw="measured_mw", share=_ratio("measured_mw", "expected_mw"), rate=rate)
    )
    short_mw = pl.when(IS_DEMAND).then(pl.col("share") * pl.col("expected_mw")).otherwise("short_mw")
    not_yet_counted = short_mw * pl.coalesce(rate, "rate") - pl.col("firm_cents")
    uncapped = (
        sellers.filter(pl.col("start") > latest)
        .join(basis, on=_PORTFOLIO)
        .group_by(_PORTFOLIO)
        .agg(cents=not_yet_counted.clip(lower_bound=0).sum())
    )
    part = pl.col("measured_mw") / pl.col("measured_mw").sum().over(_PORTFOLIO)
    room = (pl.col("limit_cents") - pl.col("used_cents")).clip(lower_bound=0)
    return (
        resources.filter(pl.col("measured_mw") > 0)
        .join(uncapped, on=_PORTFOLIO)
        .with_columns(account(), pl.col("cents") * part)
        .group_by("seller", "account")
        .agg(pl.col("cents").sum())
        .join(stop_loss, on=["seller", "account"], how="left")
        .group_by("seller")
        .agg(further_cents=pl.min_horizontal("cents", room).sum().round().cast(pl.Int64))
    )
