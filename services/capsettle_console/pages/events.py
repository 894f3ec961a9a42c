"""Events, what was declared to make them, and event days."""

import asyncio
from collections.abc import Sequence
from typing import Literal

import polars as pl
from fastapi import Request, Response

from capsettle.contracts.tables import LEAD_MINUTES
from capsettle.rules.areas import EVENT_AREAS
from capsettle.rules.tariff import SETTLING_ACTIONS
from capsettle.runtime.http.listing import Day
from capsettle_console.pages.figures.episodes import episodes_of
from capsettle_console.pages.rendering import PageNumber, go_to, page_router, paged, render
from capsettle_console.pages.view import time_now
from capsettle_console.visitors import Visit, Visitor

router = page_router()

_DONE = {
    "declare": "Declared. The board follows within seconds.",
    "end": "The end is recorded.",
    "withdraw": "Withdrawn, as if it had never been declared.",
    "close": "The day is closed, and its results become final.",
    "reopen": "The day is provisional again.",
}


@router.get("/events")
async def events_page(request: Request, visitor: Visitor, done: str = "", page: PageNumber = 1) -> Response:
    return await show_events(request, visitor, done=_DONE.get(done), page=page)


async def show_events(
    request: Request,
    visitor: Visit,
    *,
    done: str | None = None,
    page: int = 1,
    problems: Sequence[str] = (),
    form: dict[str, str] | None = None,
) -> Response:
    """`form` is what was sent with `problems`, so that it need not be typed again."""
    now = await time_now(visitor)
    paths = ("/v1/events", "/v1/days", "/v1/actions", "/v1/dispatches", "/v1/postings")
    events, days, actions, dispatches, postings = await asyncio.gather(*map(visitor.rows, paths))
    of_episode = {event["event"]: each.name for each in episodes_of(events) for event in each.events}
    during = pl.col("event").replace_strict(of_episode, return_dtype=pl.String)
    declared = pl.concat(
        [actions.with_columns(table=pl.lit("actions")), dispatches.with_columns(table=pl.lit("dispatches"))],
        how="diagonal",
    ).with_columns(over=(pl.col("end") <= now).fill_null(False))
    return await render(
        request,
        "events",
        422 if problems else 200,
        now=now,
        done=done,
        problems=problems,
        form=form or {},
        events=paged(events.with_columns(during=during).sort("start", descending=True), page),
        postings=paged(postings.reverse()),
        days=paged(days.sort("day", descending=True)),
        declared=paged(declared.sort("over", "start", descending=[False, True], maintain_order=True)),
        choices={
            "action": sorted(SETTLING_ACTIONS),
            "area": ["RTO", *sorted(EVENT_AREAS[1:])],
            "lead": LEAD_MINUTES,
        },
    )


@router.post("/day")
async def change_day(visitor: Visitor, day: Day, change: Literal["close", "reopen"]) -> Response:
    await visitor.call("POST", f"/v1/days/{day}/{change}")
    return go_to("/events", done=change)
