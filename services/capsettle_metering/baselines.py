"""Keeps the estimated comparison loads up to date. Metering does it because only metering has the history."""

from dataclasses import replace
from datetime import date

import polars as pl

from capsettle.contracts.messages.emergency import DayDeclared, declarations_of
from capsettle.contracts.messages.metering import BaselinesCalculated
from capsettle.contracts.ownership import counted, meter_owners
from capsettle.contracts.shards import routes
from capsettle.contracts.tables import READINGS
from capsettle.rules.calendar import DAY, Window, day_of, hour_of, in_force, midnight
from capsettle.rules.case import Case
from capsettle.rules.frames import stack
from capsettle.rules.measure.baseline import (
    BASELINE_LOADS,
    BASELINE_REPORT,
    HISTORY_DAYS,
    baselines,
    opted_in,
)
from capsettle.rules.measure.baseline.history import dispatched_hours
from capsettle.rules.portfolio.nomination import registered_sites
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_metering import record

_HISTORY = HISTORY_DAYS * DAY
_METERS_AT_ONCE = 25  # months of five-minute readings for each


def asking(case: Case) -> pl.DataFrame:
    """Each `meter` that has opted in, with its `shard`."""
    return (
        routes(case)
        .join(opted_in(case.registrations), on="meter", how="semi")
        .select("meter", "shard")
        .unique()
    )


def _sites(case: Case) -> pl.DataFrame:
    return opted_in(registered_sites(case.resources, case.registrations))


def on_readings(tx: Transaction, reference: Reference, readings: pl.DataFrame) -> None:
    if (meters := reference.derived(asking)).is_empty():
        return
    # A submitted comparison load replaces the estimate, and a correction may have withdrawn one.
    compares = pl.col("comparison_kw").is_not_null() | (pl.col("version") > 1)
    rows = readings.join(meters, on="meter").select(
        "meter", "shard", hour=hour_of(pl.col("start")), compares=compares
    )
    if rows.is_empty():
        return
    first, last = rows.select(day_of(pl.col("hour").min()), last=day_of(pl.col("hour").max())).row(0)
    # A site's load while dispatched is no part of any baseline, and during an event that is all there is.
    declared = declarations_of(snapshots.declared_days(tx, first, last))
    sites = reference.derived(_sites).filter(in_force(first), in_force(last))
    called = dispatched_hours(sites, declared, midnight(first), midnight(last + DAY))
    shards = {
        *rows.join(called, on=["meter", "hour"], how="anti")["shard"],
        *rows.filter("compares")["shard"],
    }
    _mark(tx, _event_days(tx, first, last + _HISTORY), shards)


def on_day(tx: Transaction, reference: Reference, day: DayDeclared, earlier: DayDeclared | None) -> None:
    """An event day also drops out of the history of the days after it."""
    if earlier is None or not _calls(earlier).equals(_calls(day)) or _pai_areas(earlier) != _pai_areas(day):
        _mark(tx, _event_days(tx, day.day, day.day + _HISTORY), set(reference.derived(asking)["shard"]))


def _calls(day: DayDeclared) -> pl.DataFrame:
    return day.dispatches.drop("until")


def _pai_areas(day: DayDeclared) -> set[str]:
    return set(day.pais["area"].unique())


def on_reference(tx: Transaction, before: Reference, after: Reference) -> None:
    if days := _event_days(tx):
        _mark(tx, days, {*before.derived(asking)["shard"], *after.derived(asking)["shard"]})


def _event_days(tx: Transaction, first: date | None = None, last: date | None = None) -> list[str]:
    return snapshots.keys(tx, DayDeclared, str(first or ""), str(last + DAY) if last else None)


def _mark(tx: Transaction, days: list[str], shards: set[int]) -> None:
    tx.mark(BASELINES.kind, ((day, str(shard), "") for day in days for shard in sorted(shards)))


def _estimate(runtime: Runtime, tx: Transaction, batch: str, marks: Changes) -> None:
    day, reference = date.fromisoformat(batch), runtime.facts.reference(tx)
    case, declared = reference.case, declarations_of(snapshots.declared_days(tx, day - _HISTORY, day))
    hours = [hour for n in range(HISTORY_DAYS + 1) for hour in Window.of_day(day - n * DAY).hours()]
    for shard in map(int, marks):
        found = []
        for meters in reference.derived(asking).filter(shard=shard).iter_slices(_METERS_AT_ONCE):
            history = counted(record.read(tx, hours, meters["meter"]), reference.derived(meter_owners))
            sites = case.registrations.join(meters, on="meter", how="semi")
            part = replace(case, registrations=sites, readings=READINGS.conform(history))
            found.append(baselines(part, declared, day))
        message = BaselinesCalculated(
            revision=tx.revision(),
            day=day,
            shard=shard,
            loads=stack([each.loads for each in found], BASELINE_LOADS).sort("meter", "start"),
            report=stack([each.report for each in found], BASELINE_REPORT).sort("meter"),
        )
        snapshots.publish_if_changed(tx, message, snapshots.load(tx, BaselinesCalculated, message.key))


BASELINES = Calculation("baselines", _estimate, max_parts=lambda *_: 1)
