"""When Price Responsive Demand is required to respond (RAA Schedule 6.1 §N; Manual 18 §3A.6.2A)."""

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import INSTANT, INTERVAL, Window, day_of, hour_of, in_force, intervals_touched
from capsettle.rules.events.declarations import Declarations, with_kind
from capsettle.rules.events.dispatch import reach
from capsettle.rules.exact import EXACT

LOOK_BACK = tariff.PRD_ALLOWANCE_INTERVALS * INTERVAL
_KEY = ["registration", "start"]


def called_prd(
    registrations: pl.DataFrame, declared: Declarations, prices: pl.DataFrame, window: Window
) -> pl.DataFrame:
    """Each registration and interval inside a PAI or a dispatch, with its `lmp`, from `LOOK_BACK` earlier."""
    if registrations.is_empty():
        return registrations.with_columns(start=pl.lit(None, INSTANT), lmp=pl.lit(None, EXACT))
    wide = Window(window.start - LOOK_BACK, window.end)
    nearby = declared.dispatches.filter(pl.col("start") < wide.end, pl.col("until") > wide.start)
    spans = nearby.with_columns(
        lead_minutes=pl.lit(None, pl.Int64),
        start=pl.max_horizontal("start", pl.lit(wide.start, INSTANT)),
        end=pl.min_horizontal("until", pl.lit(wide.end, INSTANT)),
    )
    in_dispatch = intervals_touched(reach(registrations, spans)).select(_KEY)
    in_pai = registrations.join(declared.pais.filter(wide.holds_start), on="area").select(_KEY)
    day = day_of(pl.col("start"))
    return (
        pl.concat([in_dispatch, in_pai])
        .unique()
        .join(registrations, on="registration")
        .filter(in_force(day), tariff.PRD_IS_ASSESSED.at(day, declared.rules_year))
        .join(prices, on=["pnode", "start"], how="left")
    )


def measured_prd(called: pl.DataFrame, declared: Declarations, window: Window) -> pl.DataFrame:
    """`registration`, `start`, `kind`, `obliged`, and `intervals_in_hour`: the hour's measured intervals."""
    allowance_began = pl.col("start").shift(tariff.PRD_ALLOWANCE_INTERVALS).over("registration")
    allowance_used = (pl.col("start") - allowance_began == LOOK_BACK).fill_null(False)
    measured = (
        called.filter(pl.col("lmp") >= pl.col("strike_price"))
        .sort("start")
        .filter(~pl.col("automation_exception") | allowance_used)
        .filter(window.holds_start)
    )
    return with_kind(measured, declared.pais).select(
        *_KEY,
        "kind",
        obliged=pl.lit(True),
        intervals_in_hour=pl.len().over("registration", hour_of(pl.col("start"))),
    )
