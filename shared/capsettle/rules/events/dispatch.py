"""When a Demand Resource's registration is measured (RAA Schedule 6 §K; Manual 18 §8.6).

One that is on an approved maintenance outage is not dispatched (Manual 18 §4.3.10).
"""

from datetime import timedelta

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.areas import spread_to_inside
from capsettle.rules.calendar import (
    HOUR,
    SUMMER_MONTHS,
    Window,
    eastern,
    hour_of,
    in_force,
    intervals_touched,
)
from capsettle.rules.events.declarations import Declarations, with_kind
from capsettle.rules.kinds import PAI

# Registrations that agree in these columns are dispatched together, so each such group is calculated once.
# `singled_out` is the registration's name if a dispatch names it. Otherwise it is `_IN_GROUP` and not null,
# because a null key matches nothing in a join.
_IN_GROUP = ""
_GROUP = ["area", "lead_minutes", "singled_out"]


def reach(registrations: pl.DataFrame, dispatches: pl.DataFrame, name: str = "registration") -> pl.DataFrame:
    """Each registration with the span, `called_area` and row number `call` of each dispatch to it."""
    calls = spread_to_inside(
        dispatches.with_row_index("call").with_columns(
            called_area="area", called_lead="lead_minutes", called="registration"
        ),
        ["call", "called_area", "called_lead", "called", "start", "end", "until"],
    )
    to_all = registrations.join(calls.filter(pl.col("called").is_null()).drop("called"), on="area")
    to_one = registrations.join(calls, left_on=["area", name], right_on=["area", "called"])
    has_lead_time = (pl.col("called_lead") == pl.col("lead_minutes")).fill_null(True)
    return pl.concat([to_all, to_one.select(to_all.columns)]).filter(has_lead_time).drop("called_lead")


def measured_demand(registrations: pl.DataFrame, declared: Declarations, window: Window) -> pl.DataFrame:
    """`registration`, `start`, `kind`, `obliged`, and `intervals_in_hour`: how many are dispatched."""
    is_singled_out = pl.col("registration").is_in(declared.dispatches["registration"].drop_nulls().implode())
    members = registrations.with_columns(
        singled_out=pl.when(is_singled_out).then("registration").otherwise(pl.lit(_IN_GROUP))
    )
    nearby = declared.dispatches.filter(pl.col("start") < window.end, pl.col("end") > window.start)
    pieces = _by_clock_hour(reach(members.select(_GROUP).unique(), nearby, "singled_out"), window)
    dispatched = (
        intervals_touched(pieces.join(_long_enough(pieces), on=[*_GROUP, "hour"], how="semi"))
        .group_by(*_GROUP, "hour", "start")
        .agg(pl.col("until").max())
        .with_columns(
            intervals_in_hour=pl.len().over(*_GROUP, "hour"),
            obliged=_within_obligation_hours(window, declared.rules_year),
        )
        .filter(pl.col("start") < pl.col("until"))
    )
    measured = with_kind(dispatched, declared.pais).filter(pl.col("obliged") | (pl.col("kind") == PAI))
    # In time order, like most files of readings, so that neighbouring rows read neighbouring memory.
    rows = (
        measured.sort("start")
        .join(
            members.with_row_index("member").group_by(_GROUP).agg("member"), on=_GROUP, maintain_order="left"
        )
        .select("member", "start", "kind", "obliged", "intervals_in_hour")
        .explode("member")
    )
    return rows.select(members["registration"][rows["member"]], pl.exclude("member"))


def _by_clock_hour(spans: pl.DataFrame, window: Window) -> pl.DataFrame:
    hours = pl.datetime_ranges(hour_of(pl.col("start")), "end", HOUR, closed="left")
    return (
        spans.with_columns(hour=hours)
        .explode("hour")
        .with_columns(
            start=pl.max_horizontal("start", "hour"), end=pl.min_horizontal("end", pl.col("hour") + HOUR)
        )
        .filter(window.holds_start)
    )


def _long_enough(pieces: pl.DataFrame) -> pl.DataFrame:
    """The clock hours with enough elapsed minutes of dispatch, overlaps counted once."""
    counted_to = pl.col("end").cum_max().shift().over(*_GROUP, "hour")
    new_time = pl.col("end") - pl.max_horizontal("start", counted_to)
    return (
        pieces.sort("start")
        .with_columns(elapsed=pl.max_horizontal(new_time, timedelta(0)))
        .group_by(*_GROUP, "hour")
        .agg(pl.col("elapsed").sum())
        .filter(pl.col("elapsed") >= timedelta(minutes=tariff.MINIMUM_DISPATCH_MINUTES))
    )


def _within_obligation_hours(window: Window, rules_year: int | None) -> pl.Expr:
    if tariff.OBLIGED_AT_ALL_HOURS.on(window.day, rules_year).value:
        return pl.lit(True)
    in_summer = window.day.month in SUMMER_MONTHS
    first, end = tariff.SUMMER_OBLIGATION_HOURS if in_summer else tariff.WINTER_OBLIGATION_HOURS
    return eastern(pl.col("start")).dt.hour().is_between(first, end, closed="left")


def without_outages(measured: pl.DataFrame, outages: pl.DataFrame, window: Window) -> pl.DataFrame:
    """Drop the intervals on outage, and take them off `intervals_in_hour`. A cancellation acts at once."""
    today = outages.filter(in_force(window.day))
    if today.is_empty():
        return measured
    until = today.group_by("registration").agg(pl.col("cancelled").fill_null(window.end).max())
    is_out = (pl.col("start") < pl.col("cancelled")).fill_null(False)
    return (
        measured.join(until, on="registration", how="left")
        .with_columns(
            pl.col("intervals_in_hour") - is_out.sum().over("registration", hour_of(pl.col("start")))
        )
        .filter(~is_out)
        .select(measured.columns)
    )
