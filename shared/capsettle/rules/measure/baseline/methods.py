"""The ways to estimate a comparison load, and how well each predicts a site.

The customer baseline takes the highest of the last few like days, adjusted to the event day's morning. The
same-day baseline is one flat level: the mean of the hours before and after the event. Accuracy is the
relative root mean square error on days without an event.
"""

from collections.abc import Callable
from datetime import date, timedelta
from decimal import Decimal

import polars as pl

from capsettle.rules.calendar import DAY, HOUR, INSTANT, midnight
from capsettle.rules.exact import EXACT, fraction, positive
from capsettle.rules.measure.baseline.day_types import with_day_type
from capsettle.rules.measure.baseline.history import IS_EVENT, METER_DAY, History, plan_of

LOOK_BACK_DAYS = 45
LOW_USE = Decimal("0.25")
_DAYS_COMPARED = pl.when(pl.col("day_type") == "weekday").then(5).otherwise(3)
MINIMUM_HOURS = 3
Method = Callable[[History, pl.DataFrame, pl.DataFrame], pl.DataFrame]

TRIAL_DAYS = 60
TRIAL_HOURS = range(10, 19)
MINIMUM_TRIAL_DAYS = 30
RRMSE_LIMIT = 0.2
_ANY_DAY_OF_24_HOURS = date(2000, 1, 1)


def customer_baseline(history: History, plan: pl.DataFrame, wanted: pl.DataFrame) -> pl.DataFrame:
    """Per wanted `meter` and `day`, and event `offset`: `comparison_kw`, or the `reason` for none."""
    plan = plan.filter(pl.col("role") != "after")
    past = history.profiles(plan, _ordinary_days(history))
    chosen = _highest(_recent_like_days(past, wanted))
    typical = (
        chosen.join(past.rename({"day": "like_day"}), on=["meter", "like_day"])
        .group_by(*METER_DAY, "role", "offset")
        .agg(pl.col("kw").sum(), count=pl.len())
        .select(*METER_DAY, "role", "offset", typical_kw=pl.col("kw") / pl.col("count"))
    )
    hours = history.profiles(plan, wanted).join(typical, on=[*METER_DAY, "role", "offset"], how="left")
    adjustments = (
        hours.filter(~IS_EVENT)
        .with_columns(above_kw=pl.col("kw") - pl.col("typical_kw"))
        .group_by(METER_DAY)
        .agg(pl.col("above_kw").sum(), count=pl.len(), complete=pl.col("above_kw").is_not_null().all())
        .select(*METER_DAY, adjustment_kw=pl.when("complete").then(pl.col("above_kw") / pl.col("count")))
    )
    listed = pl.col("like_day").sort().cast(pl.String).str.join(" ")
    return (
        hours.filter(IS_EVENT)
        .join(adjustments, on=METER_DAY)
        .join(chosen.group_by(METER_DAY).agg(days_used=listed), on=METER_DAY, how="left")
        .with_columns(
            comparison_kw=positive(pl.col("typical_kw") + pl.col("adjustment_kw")),
            reason=pl.when(pl.col("typical_kw").is_null())
            .then(pl.lit("too_few_like_days"))
            .when(pl.col("adjustment_kw").is_null())
            .then(pl.lit("no_data_around_event")),
        )
    )


def _ordinary_days(history: History) -> pl.DataFrame:
    days = history.hourly.select("meter", day=pl.col("clock").dt.date()).unique()
    return days.join(history.event_days, on=METER_DAY, how="anti")


def _recent_like_days(past: pl.DataFrame, wanted: pl.DataFrame) -> pl.DataFrame:
    """The days to compare, with their `use_kwh` in the event's hours. An earlier day replaces a low one."""
    usable = (
        past.group_by(METER_DAY)
        .agg(use_kwh=pl.col("kw").filter(IS_EVENT).sum(), complete=pl.col("kw").is_not_null().all())
        .filter("complete")
    )
    candidates = (
        with_day_type(wanted.select(METER_DAY))
        .join(with_day_type(usable).rename({"day": "like_day"}), on=["meter", "day_type"])
        .filter((pl.col("day") - pl.col("like_day")).is_between(DAY, LOOK_BACK_DAYS * DAY))
        .sort("like_day", descending=True)
    )
    use = pl.col("use_kwh")
    others_mean = fraction(use.sum().over(METER_DAY) - use, pl.len().over(METER_DAY) - 1)
    settled = []
    while True:
        recent = candidates.filter(pl.int_range(pl.len()).over(METER_DAY) < _DAYS_COMPARED)
        low = recent.filter(use < others_mean * LOW_USE)
        settled.append(recent.join(low, on=METER_DAY, how="anti"))
        if low.is_empty():
            return pl.concat(settled).filter(pl.len().over(METER_DAY) == _DAYS_COMPARED)
        unsettled = candidates.join(low, on=METER_DAY, how="semi", maintain_order="left")
        candidates = unsettled.join(low, on=[*METER_DAY, "like_day"], how="anti", maintain_order="left")


def _highest(compared: pl.DataFrame) -> pl.DataFrame:
    """All but the day of lowest use. Of two equal days, the older is dropped."""
    ranked = compared.sort("use_kwh", "like_day")
    return ranked.filter(pl.int_range(pl.len()).over(METER_DAY) > 0).select(*METER_DAY, "like_day")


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


def accuracy(method: Method, history: History, meters: pl.DataFrame, day: date) -> pl.DataFrame:
    """`meter`, `rrmse`, `rrmse_days` and `rrmse_passes`, from a simulated event on each recent day."""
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
