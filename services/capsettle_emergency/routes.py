"""Events, event days, the clock, and PJM's postings."""

from datetime import date, datetime
from typing import Annotated

import polars as pl
from fastapi import APIRouter, Query
from fastapi.responses import Response
from pydantic import BaseModel

from capsettle.contracts.messages.emergency import EVENTS, ClockSet, DayDeclared
from capsettle.contracts.tables import DISPATCHES
from capsettle.rules.calendar import EASTERN, INSTANT
from capsettle.rules.events.called import events_calling
from capsettle.rules.frames import stack
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, Operator, RuntimeDep
from capsettle.runtime.http.listing import Instant, Listing, Span, page_of, with_final
from capsettle.runtime.http.previews import PREVIEWABLE
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_emergency import store
from capsettle_emergency.declarations import redeclare
from capsettle_emergency.postings.feed import POSTINGS

router = APIRouter(prefix="/v1", tags=["Events"])

_LISTED_EVENTS = pl.Schema({**EVENTS, "final": pl.Boolean(), "state": pl.String()})
_LISTED_POSTINGS = pl.Schema({name: dtype for name, dtype in POSTINGS.items() if name != "key"})
_EVENT_DAYS = pl.Schema(
    {
        "day": pl.Date(),
        "final": pl.Boolean(),
        "deadline": INSTANT,
        "pai_intervals": pl.Int64(),
        "events": pl.Int64(),
    }
)


class Time(BaseModel):
    now: Instant


class Clock(BaseModel):
    now: datetime
    manual: bool


@router.get("/events", response_model=page_of("Event", _LISTED_EVENTS))
def list_events(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    span: Span,
    seller: Annotated[str | None, Query(description="Only the events that call on this seller.")] = None,
) -> Response:
    """Each dispatch, and each unbroken run of PAIs. `end` is blank while the event is open."""
    start, end = span.bounds
    with runtime.database.transaction() as tx:
        days, case, now = snapshots.declared_days(tx), runtime.facts.reference(tx).case, runtime.now(tx)
    state = (
        pl.when(pl.col("start") > now)
        .then(pl.lit("upcoming"))
        .when(pl.col("end") <= now)
        .then(pl.lit("ended"))
        .otherwise(pl.lit("active"))
    )
    events = (
        stack([day.events.with_columns(final=day.final) for day in days], with_final(EVENTS))
        .group_by(EVENTS.names())
        .agg(pl.col("final").all())
        .filter(pl.col("start") < end, pl.col("end").gt(start).fill_null(True))
        .with_columns(state=state)
    )
    if seller:
        may_know = caller.participant in (None, seller)
        events = events_calling(case, events, seller) if may_know else events.clear()
    return listing.answer(
        "events", DISPATCHES.visible_rows(events, case, caller.participant).sort("start", "event")
    )


@router.get("/days", response_model=page_of("EventDay", _EVENT_DAYS))
def list_days(runtime: RuntimeDep, caller: Caller, listing: Listing) -> Response:
    """The event days. Each is provisional until it is closed, or until its data deadline."""
    with runtime.database.transaction() as tx:
        days, case = snapshots.declared_days(tx), runtime.facts.reference(tx).case
    rows = [
        (day.day, day.final, day.deadline, day.pais["start"].n_unique(), events)
        for day in days
        if (events := DISPATCHES.visible_rows(day.events, case, caller.participant).height)
    ]
    return listing.answer("days", pl.DataFrame(rows, _EVENT_DAYS, orient="row"))


@router.post("/days/{day}/close", status_code=204, dependencies=[PREVIEWABLE])
def close_day(runtime: RuntimeDep, operator: Operator, day: date) -> None:
    """Make a day's results final: data that has not come is missing. A later correction still counts."""
    with runtime.database.transaction() as tx:
        if _lock_event_day(tx, day).events["end"].has_nulls():
            raise RefusedError(409, f"an event of {day} is still open; give its end first")
        if store.insert_closed_day(tx, day):
            tx.audit(operator, "close_day", str(day))
            redeclare(runtime, tx)


@router.post("/days/{day}/reopen", status_code=204, dependencies=[PREVIEWABLE])
def reopen_day(runtime: RuntimeDep, operator: Operator, day: date) -> None:
    """Make a day provisional again, when it was closed too early."""
    with runtime.database.transaction() as tx:
        if runtime.now(tx) >= _lock_event_day(tx, day).deadline:
            raise RefusedError(409, f"the data deadline of {day} has passed")
        if store.delete_closed_day(tx, day):
            tx.audit(operator, "reopen_day", str(day))
            redeclare(runtime, tx)


def _lock_event_day(tx: Transaction, day: date) -> DayDeclared:
    facts.lock(tx)
    declared = snapshots.load(tx, DayDeclared, day.isoformat())
    if declared is None or declared.events.is_empty():
        raise RefusedError(404, f"{day} is not an event day")
    return declared


@router.get("/clock")
def get_clock(runtime: RuntimeDep) -> Clock:
    with runtime.database.transaction() as tx:
        return Clock(now=runtime.now(tx).astimezone(EASTERN), manual=runtime.settings.manual_clock)


@router.put("/clock")
def set_clock(runtime: RuntimeDep, operator: Operator, time: Time) -> Clock:
    """Only where the installation runs on a manual clock."""
    if not runtime.settings.manual_clock:
        raise RefusedError(409, "this installation keeps real time")
    with runtime.database.transaction() as tx:
        facts.lock(tx)
        snapshots.publish_if_changed(tx, ClockSet(revision=tx.revision(), now=time.now), None)
        tx.audit(operator, "set_clock", time.now.astimezone(EASTERN).isoformat())
        redeclare(runtime, tx)
    return Clock(now=time.now.astimezone(EASTERN), manual=True)


@router.get("/postings", response_model=page_of("Posting", _LISTED_POSTINGS))
def list_postings(runtime: RuntimeDep, _: Caller, listing: Listing, span: Span) -> Response:
    """A row for each posting of the feed and region. `effect` is `action`, `drill`, `none` or `unknown`."""
    with runtime.database.transaction() as tx:
        rows = store.load_postings_between(tx, *span.bounds)
    return listing.answer("postings", rows.sort("start", "key", "region").select(_LISTED_POSTINGS.names()))
