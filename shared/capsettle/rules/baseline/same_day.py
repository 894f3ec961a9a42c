"""The same-day baseline: one flat level, the mean of the hours before and after the event."""

from datetime import timedelta

import polars as pl

from capsettle.rules.baseline.history import METER_DAY, History
from capsettle.rules.baseline.plans import IS_EVENT
from capsettle.rules.calendar import DAY

MINIMUM_HOURS = 3


def same_day_baseline(history: History, plan: pl.DataFrame, wanted: pl.DataFrame) -> pl.DataFrame:
    """Per wanted `meter` and `day`, and event `offset`: `comparison_kw`, or the `reason` for none."""
    within_day = pl.col("offset").is_between(timedelta(0), DAY, closed="left")
    hours = history.profiles(plan.filter(within_day), wanted)
    around = (
        hours.filter(~IS_EVENT)
        .group_by(METER_DAY)
        .agg(sum_kw=pl.col("kw").sum(), count=pl.len(), complete=pl.col("kw").is_not_null().all())
    )
    reason = (
        pl.when(pl.col("count").fill_null(0) < MINIMUM_HOURS)
        .then(pl.lit("too_few_hours_in_day"))
        .when(~pl.col("complete"))
        .then(pl.lit("no_data_around_event"))
    )
    return (
        hours.filter(IS_EVENT)
        .join(around, on=METER_DAY, how="left")
        .with_columns(
            reason=reason,
            comparison_kw=pl.when(reason.is_null()).then(pl.col("sum_kw") / pl.col("count")),
            days_used=pl.when(reason.is_null()).then(pl.col("day").cast(pl.String)),
        )
    )
