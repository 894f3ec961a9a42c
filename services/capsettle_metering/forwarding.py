"""Sends on the readings that an event needs: as they come, or when its declaration or registration does."""

import json
from collections.abc import Collection
from datetime import datetime

import polars as pl

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.emergency import DayDeclared
from capsettle.contracts.messages.metering import ReadingsAccepted
from capsettle.contracts.shards import routes
from capsettle.contracts.tables import LEAD_MINUTES
from capsettle.rules.calendar import HOUR, INSTANT, Window, floor_to, hour_of
from capsettle.rules.case import Case
from capsettle.rules.kinds import PAI
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_metering import record

_LEAD_HOURS = max(LEAD_MINUTES) // 60  # alerting watches sites through their lead time
_ROWS_PER_MESSAGE = 50_000
_METERS_AT_ONCE = 20_000
_METERS_NAMED_IN_A_MARK = 500
_EVERY_METER = ""
_EVENT_HOURS = pl.Schema({"hour": INSTANT, "near_event": pl.Boolean()})


def destinations(case: Case) -> pl.DataFrame:
    return routes(case).group_by("meter", "shard").agg(pl.col("whole_day").any())


def forward(tx: Transaction, reference: Reference, readings: pl.DataFrame) -> None:
    rows = readings.with_columns(hour=hour_of(pl.col("start")))
    wanted = _event_hours(tx, rows["hour"].unique().to_list())
    if wanted.is_empty():
        return
    routed = (
        rows.join(wanted, on="hour")
        .join(reference.derived(destinations), on="meter")
        .filter(pl.col("near_event") | pl.col("whole_day"))
    )
    for (hour, shard, whole_day), part in routed.partition_by(
        "hour", "shard", "whole_day", as_dict=True
    ).items():
        for batch in part.iter_slices(_ROWS_PER_MESSAGE):
            tx.publish(ReadingsAccepted(hour=hour, shard=shard, whole_day=whole_day, readings=batch))


def _event_hours(tx: Transaction, hours: Collection[datetime]) -> pl.DataFrame:
    found = tx.execute("SELECT hour, near_event FROM event_hours WHERE hour = ANY(:hours)", hours=list(hours))
    return pl.DataFrame(list(map(tuple, found)), _EVENT_HOURS, orient="row")


def on_day(tx: Transaction, day: DayDeclared) -> None:
    """An hour stays wanted even if its event is cancelled, so that assessment's copy never goes stale."""
    if day.events.is_empty():
        return
    begins = (floor_to(start, HOUR) for start in day.events.filter(pl.col("kind") != PAI)["start"])
    near = {*day.hours(), *(hour - n * HOUR for hour in begins for n in range(_LEAD_HOURS + 1))}
    hours = sorted({*Window.of_day(day.day).hours(), *near})
    newly_wanted = tx.execute(
        """INSERT INTO event_hours AS known
        SELECT * FROM unnest(CAST(:hours AS timestamptz[]), CAST(:near AS boolean[]))
        ON CONFLICT (hour) DO UPDATE SET near_event = true WHERE excluded.near_event AND NOT known.near_event
        RETURNING hour""",
        hours=hours,
        near=[hour in near for hour in hours],
    )
    _mark(tx, newly_wanted.scalars().all())


def on_reference(tx: Transaction, before: Reference, after: Reference) -> None:
    hours = tx.execute("SELECT hour FROM event_hours").scalars().all()
    if not hours:
        return
    known, now = before.derived(destinations), after.derived(destinations)
    meters = now.join(known, on=now.columns, how="anti")["meter"].unique()
    if not meters.is_empty():
        few = meters.len() <= _METERS_NAMED_IN_A_MARK
        _mark(tx, hours, meters.to_list() if few else None)


def resend(tx: Transaction) -> None:
    _mark(tx, tx.execute("SELECT hour FROM event_hours").scalars().all())


def _mark(tx: Transaction, hours: Collection[datetime], meters: list[str] | None = None) -> None:
    held, named = (
        record.hours_with_readings(tx, hours, meters),
        json.dumps(meters) if meters else _EVERY_METER,
    )
    tx.mark(CATCH_UP.kind, ((instant_key(hour), "", named) for hour in held))


def _catch_up(runtime: Runtime, tx: Transaction, batch: str, marks: Changes) -> None:
    hour, reference = datetime.fromisoformat(batch), runtime.facts.reference(tx)
    wanted = reference.derived(destinations)
    if not _event_hours(tx, [hour])["near_event"].any():
        wanted = wanted.filter("whole_day")
    if _EVERY_METER not in marks[""]:
        wanted = wanted.filter(
            pl.col("meter").is_in([one for named in marks[""] for one in json.loads(named)])
        )
    for meters in wanted.select(pl.col("meter").unique().sort()).iter_slices(_METERS_AT_ONCE):
        forward(tx, reference, record.read(tx, [hour], meters["meter"]))


CATCH_UP = Calculation("catch_up", _catch_up)
