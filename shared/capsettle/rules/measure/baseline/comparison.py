"""One day's comparison loads for the sites that opt in, with a report of how each was found."""

from dataclasses import dataclass
from datetime import date

import polars as pl

from capsettle.rules.calendar import DAY, HOUR, INSTANT, Window, in_force, intervals_touched, midnight
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import Declarations
from capsettle.rules.exact import EXACT
from capsettle.rules.kinds import GLD
from capsettle.rules.measure import loads
from capsettle.rules.measure.baseline.history import IS_EVENT, dispatched_hours, history_of, plan_of
from capsettle.rules.measure.baseline.methods import (
    LOOK_BACK_DAYS,
    TRIAL_DAYS,
    Method,
    accuracy,
    customer_baseline,
    same_day_baseline,
)
from capsettle.rules.portfolio.nomination import registered_sites

HISTORY_DAYS = TRIAL_DAYS + LOOK_BACK_DAYS
METHODS: dict[str, Method] = {"cbl": customer_baseline, "same_day": same_day_baseline}
# Months of five-minute history for every site at once would not fit in memory.
_METERS_AT_ONCE = 200

BASELINE_LOADS = pl.Schema({"meter": pl.String(), "start": INSTANT, "comparison_kw": EXACT})
BASELINE_REPORT = pl.Schema(
    {
        "meter": pl.String(),
        "day": pl.Date(),
        "method": pl.String(),
        "days_used": pl.String(),  # ISO dates, separated by spaces
        "adjustment_kw": EXACT,
        "rrmse": EXACT,  # 0.2 is 20%
        "rrmse_days": pl.Int64(),
        "rrmse_passes": pl.Boolean(),  # null on too few days to evaluate
        "reason": pl.String(),  # why there is no baseline; null when there is one
    }
)


@dataclass(frozen=True)
class Baselines:
    """Frames that follow `BASELINE_LOADS` and `BASELINE_REPORT`."""

    loads: pl.DataFrame
    report: pl.DataFrame


def opted_in(registrations: pl.DataFrame) -> pl.DataFrame:
    """The registration rows whose sites have opted in to an estimated comparison load."""
    return registrations.filter(pl.col("method") == GLD, pl.col("baseline").is_not_null())


def baselines(case: Case, declared: Declarations, day: date) -> Baselines:
    """For the opted-in sites dispatched that day. Only that day and `HISTORY_DAYS` before it matter."""
    parts = [Baselines(BASELINE_LOADS.to_frame(), BASELINE_REPORT.to_frame())]
    wanted = opted_in(case.registrations).filter(in_force(day))
    if wanted.is_empty():
        return parts[0]
    since, until = midnight(day - HISTORY_DAYS * DAY), midnight(day + DAY)
    sites = registered_sites(case.resources, case.registrations.join(wanted, on="meter", how="semi"))
    called = dispatched_hours(opted_in(sites).filter(in_force(day)), declared, midnight(day), until)
    wanted = wanted.join(called, on="meter", how="semi").sort("registration").unique("meter", keep="first")
    readings = case.readings.filter(
        pl.col("meter").is_in(wanted["meter"].implode()), pl.col("start").is_between(since, until, "left")
    ).cast({"meter": pl.String})
    for (name,), of_method in wanted.partition_by("baseline", as_dict=True).items():
        for meters in of_method.select("meter").iter_slices(_METERS_AT_ONCE):
            own = pl.col("meter").is_in(meters["meter"].implode())
            parts.append(_by_method(name, sites.filter(own), readings.filter(own), declared, day))
    return Baselines(
        pl.concat(part.loads for part in parts).sort("meter", "start"),
        pl.concat(part.report for part in parts).sort("meter"),
    )


def _by_method(
    name: str, sites: pl.DataFrame, readings: pl.DataFrame, declared: Declarations, day: date
) -> Baselines:
    meters = sites.select("meter").unique()
    since, until = midnight(day - HISTORY_DAYS * DAY), midnight(day + DAY)
    dispatched = dispatched_hours(sites, declared, since, until)
    history = history_of(readings, sites, dispatched, declared.pais)
    plan = plan_of(dispatched, day)
    hourly = METHODS[name](history, plan.drop("hour").unique(), meters.with_columns(day=day))
    spans = (
        plan.filter(IS_EVENT)
        .join(hourly.drop_nulls("comparison_kw"), on=["meter", "offset"])
        .select("meter", "comparison_kw", start="hour", end=pl.col("hour") + HOUR)
    )
    report = (
        hourly.unique("meter")
        .join(accuracy(METHODS[name], history, meters, day), on="meter", how="left")
        .with_columns(pl.col("rrmse_days").fill_null(0).cast(pl.Int64), method=pl.lit(name))
    )
    return Baselines(
        _unless_submitted(intervals_touched(spans), readings.filter(Window.of_day(day).holds_start)),
        pl.concat([BASELINE_REPORT.to_frame(), report], how="diagonal").select(BASELINE_REPORT.names()),
    )


def _unless_submitted(estimates: pl.DataFrame, readings: pl.DataFrame) -> pl.DataFrame:
    """A submitted comparison load overrides the estimate, even if its readings are longer than the load's."""
    submitted = loads.by_interval(loads.latest(readings), "comparison_kw")
    return estimates.join(submitted, on=["meter", "start"], how="left").select(
        "meter", "start", comparison_kw=pl.coalesce("kw", "comparison_kw")
    )
