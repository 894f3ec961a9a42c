"""The customer baseline: the highest of the last few like days, adjusted to the event day's morning."""

from decimal import Decimal

import polars as pl

from capsettle.rules.baseline.day_types import with_day_type
from capsettle.rules.baseline.history import METER_DAY, History
from capsettle.rules.baseline.plans import IS_EVENT
from capsettle.rules.calendar import DAY
from capsettle.rules.exact import fraction, positive

LOOK_BACK_DAYS = 45
LOW_USE = Decimal("0.25")
_DAYS_COMPARED = pl.when(pl.col("day_type") == "weekday").then(5).otherwise(3)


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
    """All but the lowest day; of two equal days the older goes."""
    ranked = compared.sort("use_kwh", "like_day")
    return ranked.filter(pl.int_range(pl.len()).over(METER_DAY) > 0).select(*METER_DAY, "like_day")
