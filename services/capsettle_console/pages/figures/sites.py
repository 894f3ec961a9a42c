"""Sums of rows of `/v1/sites`. They are the sites' own kW, before any seller's share or netting."""

from datetime import datetime

import polars as pl

from capsettle.rules.calendar import INTERVAL
from capsettle.rules.kinds import PAI
from capsettle.rules.measure.reduction import KW_PER_MW
from capsettle_console.pages.figures import performance

_MEASURED_KW = pl.when(~pl.col("missing")).then("short_kw").fill_null(0)
_NO_DATA_KW = pl.when("missing").then("short_kw").fill_null(0)


def _mw_sums() -> dict[str, pl.Expr]:
    def mw(kw: pl.Expr) -> pl.Expr:
        return kw.sum().cast(pl.Float64) / KW_PER_MW

    # One site's surplus covers another's shortfall.
    net_short_kw = pl.when(~pl.col("missing")).then(pl.col("nominated_kw") - pl.col("reduction_kw"))
    return {
        "expected_mw": mw(pl.col("nominated_kw")),
        "actual_mw": mw(pl.col("reduction_kw")).clip(lower_bound=0),
        "measured_mw": pl.min_horizontal(mw(net_short_kw), mw(_MEASURED_KW)).clip(lower_bound=0),
        "no_data_mw": mw(_NO_DATA_KW),
    }


def by_interval(sites: pl.DataFrame, now: datetime) -> pl.DataFrame:
    """Like `performance.by_interval`, with zero for every amount of money."""
    return (
        sites.group_by("start")
        .agg(**_mw_sums(), is_pai=(pl.col("kind") == PAI).any())
        .with_columns(
            **dict.fromkeys(("excused_mw", "bonus_mw", *performance.CENTS_COLUMNS), 0),
            ended=pl.col("start") + INTERVAL <= now,
        )
        .sort("start")
    )


def by_registration(sites: pl.DataFrame) -> pl.DataFrame:
    return (
        sites.group_by("registration")
        .agg(**_mw_sums(), sites=pl.len(), worst=pl.col("meter").sort_by(_MEASURED_KW, _NO_DATA_KW).last())
        .sort(-pl.col("measured_mw"), -pl.col("no_data_mw"), "registration")
    )


def rank_by_shortfall(sites: pl.DataFrame) -> pl.DataFrame:
    """Those measured short first, then those without data."""
    return sites.sort(-_MEASURED_KW, ~pl.col("missing"), -_NO_DATA_KW, "meter")
