"""Keeps the estimated comparison loads up to date. Metering does it because only metering has the history."""

from dataclasses import replace
from datetime import date

import polars as pl

from capsettle.contracts.messages.emergency import DayDeclared, declarations_of
from capsettle.contracts.messages.metering import BaselinesCalculated
from capsettle.contracts.ownership import counted, meter_owners
from capsettle.contracts.shards import meter_shards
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
from capsettle.runtime.transaction import Transaction, WorkItem
from capsettle_metering import store

_HISTORY = HISTORY_DAYS * DAY
_METERS_AT_ONCE = 25  # months of five-minute readings for each


def baseline_meters(case: Case) -> pl.DataFrame:
    """Each `meter` that has opted in to an estimated baseline, with its `shard`."""
    return (
        meter_shards(case)
        .join(opted_in(case.registrations), on="meter", how="semi")
        .select("meter", "shard")
        .unique()
    )


def _baseline_sites(case: Case) -> pl.DataFrame:
    return opted_in(registered_sites(case.resources, case.registrations))


def on_readings(tx: Transaction, reference: Reference, readings: pl.DataFrame) -> None:
    if (meters := reference.derived(baseline_meters)).is_empty():
        return
    # A submitted comparison load replaces the estimate, and a correction may have withdrawn one.
    may_change_comparison = pl.col("comparison_kw").is_not_null() | (pl.col("ordinal") > 1)
    rows = readings.join(meters, on="meter").select(
        "meter", "shard", hour=hour_of(pl.col("start")), may_change_comparison=may_change_comparison
    )
    if rows.is_empty():
        return
    first, last = rows.select(day_of(pl.col("hour").min()), last=day_of(pl.col("hour").max())).row(0)
    # No baseline uses a site's load while it is dispatched, so an event's live readings need no new estimate.
    declared = declarations_of(snapshots.declared_days(tx, first, last))
    sites = reference.derived(_baseline_sites).filter(in_force(first), in_force(last))
    dispatched = dispatched_hours(sites, declared, midnight(first), midnight(last + DAY))
    shards = {
        *rows.join(dispatched, on=["meter", "hour"], how="anti")["shard"],
        *rows.filter("may_change_comparison")["shard"],
    }
    _enqueue_estimates(tx, _event_days(tx, first, last + _HISTORY), shards)


def on_day(tx: Transaction, reference: Reference, day: DayDeclared, earlier: DayDeclared | None) -> None:
    """Later event days are estimated again too, since a baseline's history leaves event days out."""
    if earlier is None or _events_differ(earlier, day):
        shards = set(reference.derived(baseline_meters)["shard"])
        _enqueue_estimates(tx, _event_days(tx, day.day, day.day + _HISTORY), shards)


def _events_differ(old: DayDeclared, new: DayDeclared) -> bool:
    """An open event that has only lasted another interval is no difference."""
    same_dispatches = old.dispatches.drop("until").equals(new.dispatches.drop("until"))
    return not same_dispatches or set(old.pais["area"].unique()) != set(new.pais["area"].unique())


def on_reference(tx: Transaction, before: Reference, after: Reference) -> None:
    if days := _event_days(tx):
        shards = {*before.derived(baseline_meters)["shard"], *after.derived(baseline_meters)["shard"]}
        _enqueue_estimates(tx, days, shards)


def _event_days(tx: Transaction, first: date | None = None, last: date | None = None) -> list[date]:
    keys = snapshots.keys(tx, DayDeclared, str(first) if first else None, str(last + DAY) if last else None)
    return list(map(date.fromisoformat, keys))


def _enqueue_estimates(tx: Transaction, days: list[date], shards: set[int]) -> None:
    """The batch is an event day, and the part a shard."""
    tx.enqueue(BASELINES.kind, (WorkItem(str(day), str(shard)) for day in days for shard in sorted(shards)))


def _estimate(runtime: Runtime, tx: Transaction, batch: str, changes: Changes) -> None:
    day, reference = date.fromisoformat(batch), runtime.facts.reference(tx)
    case, declared = reference.case, declarations_of(snapshots.declared_days(tx, day - _HISTORY, day))
    hours = [hour for n in range(HISTORY_DAYS + 1) for hour in Window.of_day(day - n * DAY).hours()]
    for shard in map(int, changes):
        estimates = []
        for meters in reference.derived(baseline_meters).filter(shard=shard).iter_slices(_METERS_AT_ONCE):
            history = counted(
                store.load_readings(tx, hours, meters["meter"]), reference.derived(meter_owners)
            )
            sites = case.registrations.join(meters, on="meter", how="semi")
            case_of_sites = replace(case, registrations=sites, readings=READINGS.conform(history))
            estimates.append(baselines(case_of_sites, declared, day))
        message = BaselinesCalculated(
            revision=tx.revision(),
            day=day,
            shard=shard,
            loads=stack([each.loads for each in estimates], BASELINE_LOADS).sort("meter", "start"),
            report=stack([each.report for each in estimates], BASELINE_REPORT).sort("meter"),
        )
        snapshots.publish_if_changed(tx, message, snapshots.load(tx, BaselinesCalculated, message.key))


BASELINES = Calculation("baselines", _estimate, max_parts=lambda *_: 1)
