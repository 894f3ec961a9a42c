"""How well a method predicts a site: its relative root mean square error on days without an event."""

from collections.abc import Callable
from datetime import date

import polars as pl

from capsettle.rules.baseline.history import METER_DAY, History
from capsettle.rules.baseline.plans import plan_of
from capsettle.rules.calendar import DAY, HOUR, INSTANT, midnight
from capsettle.rules.exact import EXACT

Method = Callable[[History, pl.DataFrame, pl.DataFrame], pl.DataFrame]

TRIAL_DAYS = 60
TRIAL_HOURS = range(10, 19)
MINIMUM_TRIAL_DAYS = 30
RRMSE_LIMIT = 0.2
_ANY_DAY_OF_24_HOURS = date(2000, 1, 1)


def accuracy(method: Method, history: History, meters: pl.DataFrame, day: date) -> pl.DataFrame:
    """`meter`, `rrmse`, `rrmse_days` and `rrmse_passes`, from a pretended event on each recent day."""
    hours = pl.Series("hour", [midnight(_ANY_DAY_OF_24_HOURS) + n * HOUR for n in TRIAL_HOURS], INSTANT)
    plan = plan_of(meters.join(hours.to_frame(), how="cross"), _ANY_DAY_OF_24_HOURS).drop("hour")
    days = pl.date_range(day - TRIAL_DAYS * DAY, day - DAY, eager=True).to_frame("day")
    trials = meters.join(days, how="cross").join(history.event_days, on=METER_DAY, how="anti")
    # A statistic that no dollar depends on, so floats will do; squares would overflow the decimal type.
    error_kw = (pl.col("comparison_kw") - pl.col("kw")).cast(pl.Float64)
    mean_kw = pl.col("kw").cast(pl.Float64).mean()
    return (
        method(history, plan, trials)
        .drop_nulls(["comparison_kw", "kw"])
        .group_by("meter")
        .agg(rmse_kw=error_kw.pow(2).mean().sqrt(), mean_kw=mean_kw, rrmse_days=pl.col("day").n_unique())
        .filter(pl.col("mean_kw") > 0)
        .with_columns(rrmse=(pl.col("rmse_kw") / pl.col("mean_kw")).round(4))
        .select(
            "meter",
            pl.col("rrmse").cast(pl.Decimal(38, 4)).cast(EXACT),
            "rrmse_days",
            rrmse_passes=pl.when(pl.col("rrmse_days") >= MINIMUM_TRIAL_DAYS).then(
                pl.col("rrmse") <= RRMSE_LIMIT
            ),
        )
    )
