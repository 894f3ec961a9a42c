"""Publishes the readings that an event needs. The others stay in metering.

Usually that happens as they are ingested. If the declaration or the registration comes after its readings,
the `CATCH_UP` calculation loads them from the store and publishes them then.
"""

import json
from collections.abc import Collection
from datetime import datetime

import polars as pl

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.emergency import DayDeclared
from capsettle.contracts.messages.metering import ReadingsAccepted
from capsettle.contracts.shards import meter_shards
from capsettle.contracts.tables import LEAD_MINUTES
from capsettle.rules.calendar import HOUR, Window, floor_to, hour_of
from capsettle.rules.case import Case
from capsettle.rules.kinds import PAI
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import WHOLE, Transaction, WorkItem
from capsettle_metering import store

_LEAD_HOURS = max(LEAD_MINUTES) // 60  # alerting watches sites through their lead time
_ROWS_PER_MESSAGE = 50_000
_METERS_AT_ONCE = 20_000
_MAX_METERS_IN_A_WORK_ITEM = 500
_EVERY_METER = WHOLE


def forward(tx: Transaction, reference: Reference, readings: pl.DataFrame) -> None:
    """Publish a `ReadingsAccepted` for each event hour and shard among these readings."""
    rows = readings.with_columns(hour=hour_of(pl.col("start")))
    event_hours = store.load_event_hours(tx, rows["hour"].unique().to_list())
    if event_hours.is_empty():
        return
    needed = (
        rows.join(event_hours, on="hour")
        .join(reference.derived(_destinations), on="meter")
        .filter(pl.col("near_event") | pl.col("whole_day"))
    )
    groups = needed.partition_by("hour", "shard", "whole_day", as_dict=True)
    for (hour, shard, whole_day), group in groups.items():
        for batch in group.iter_slices(_ROWS_PER_MESSAGE):
            tx.publish(ReadingsAccepted(hour=hour, shard=shard, whole_day=whole_day, readings=batch))


def _destinations(case: Case) -> pl.DataFrame:
    """Each `meter` with each `shard` that measures it, and whether PRD needs its `whole_day` there."""
    return meter_shards(case).group_by("meter", "shard").agg(pl.col("whole_day").any())


def on_day(tx: Transaction, day: DayDeclared) -> None:
    """An hour is still forwarded after its event is cancelled, so that assessment's copy never goes stale."""
    if day.events.is_empty():
        return
    dispatch_hours = (floor_to(start, HOUR) for start in day.events.filter(pl.col("kind") != PAI)["start"])
    lead_hours = {hour - n * HOUR for hour in dispatch_hours for n in range(_LEAD_HOURS + 1)}
    near_event = {*day.hours(), *lead_hours}
    hours = {*Window.of_day(day.day).hours(), *near_event}
    _enqueue_catch_up(tx, store.save_event_hours(tx, {hour: hour in near_event for hour in hours}))


def on_reference(tx: Transaction, before: Reference, after: Reference) -> None:
    """Catch up on the meters that have a new destination."""
    hours = store.all_event_hours(tx)
    if not hours:
        return
    old, new = before.derived(_destinations), after.derived(_destinations)
    meters = new.join(old, on=new.columns, how="anti")["meter"].unique()
    if meters.len() > _MAX_METERS_IN_A_WORK_ITEM:
        _enqueue_catch_up(tx, hours)
    elif not meters.is_empty():
        _enqueue_catch_up(tx, hours, meters.to_list())


def resend(tx: Transaction) -> None:
    _enqueue_catch_up(tx, store.all_event_hours(tx))


def _enqueue_catch_up(tx: Transaction, hours: Collection[datetime], meters: list[str] | None = None) -> None:
    """The batch is an hour, and is not divided. The detail is a JSON list of meters, or `_EVERY_METER`."""
    detail = _EVERY_METER if meters is None else json.dumps(meters)
    with_readings = store.hours_with_readings(tx, hours, meters)
    tx.enqueue(CATCH_UP.kind, (WorkItem(instant_key(hour), detail=detail) for hour in with_readings))


def _catch_up(runtime: Runtime, tx: Transaction, batch: str, changes: Changes) -> None:
    hour, details = datetime.fromisoformat(batch), changes[WHOLE]
    reference = runtime.facts.reference(tx)
    wanted = reference.derived(_destinations)
    if not store.load_event_hours(tx, [hour])["near_event"].any():
        wanted = wanted.filter("whole_day")
    if _EVERY_METER not in details:
        named = [meter for detail in details for meter in json.loads(detail)]
        wanted = wanted.filter(pl.col("meter").is_in(named))
    for meters in wanted.select(pl.col("meter").unique().sort()).iter_slices(_METERS_AT_ONCE):
        forward(tx, reference, store.load_readings(tx, [hour], meters["meter"]))


CATCH_UP = Calculation("catch_up", _catch_up)
