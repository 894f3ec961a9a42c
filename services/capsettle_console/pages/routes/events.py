"""The events page, with an operator's forms for actions, dispatches and event days."""

import asyncio
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, Literal

import polars as pl
from fastapi import Request, Response
from pydantic_core import to_json

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.previews import PlannedChange
from capsettle.contracts.tables import LEAD_MINUTES, TABLES
from capsettle.rules.areas import EVENT_AREAS
from capsettle.rules.calendar import EASTERN, Window
from capsettle.rules.kinds import TEST
from capsettle.rules.tariff import SETTLING_ACTIONS
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.listing import Day
from capsettle_console.pages.figures.episodes import group_episodes
from capsettle_console.pages.formatting import (
    format_datetime,
    format_day,
    format_period,
    format_zone,
    humanize,
)
from capsettle_console.pages.page_context import PageContext, PageContextDep
from capsettle_console.pages.rendering import (
    PageNumber,
    build_url,
    page_router,
    paginate,
    read_form,
    render,
)
from capsettle_console.pages.routes.confirmation import Proposal, propose

router = page_router()

Change = Literal["declare", "end", "withdraw"]
_TIME_FIELDS = ("start", "end")
_ACTIONS = {"declare": "Declare it", "end": "Set the end", "withdraw": "Withdraw it"}
_CONFIRMATIONS = {
    "declare": "Declared. The board follows within seconds.",
    "end": "The end is recorded.",
    "withdraw": "Withdrawn, as if it had never been declared.",
    "close": "The day is closed, and its results become final.",
    "reopen": "The day is provisional again.",
}


@router.get("/events")
async def events_page(
    request: Request, context: PageContextDep, done: str = "", page: PageNumber = 1
) -> Response:
    return await _render_events(request, context, confirmation=_CONFIRMATIONS.get(done), page=page)


@router.post("/events")
async def change_events(
    request: Request, context: PageContextDep, table: Literal["actions", "dispatches"], change: Change
) -> Response:
    form = await read_form(request)
    try:
        rows = await _rows_to_submit(context, TABLES[table], change, form)
        path = f"/v1/{table}/withdrawals" if change == "withdraw" else f"/v1/{table}"
        proposal = Proposal(
            question=_describe_change(table, change, rows[0]),
            action=_ACTIONS[change],
            change=PlannedChange(path=path, body=to_json(rows)),
            origin="/events",
            destination=build_url("/events", done=change),
        )
        return await propose(request, context, proposal, always_ask=change != "declare", is_form=True)
    except InputError as error:
        problems = [_describe_problem(problem) for problem in error.problems]
        refused_form = {**form, "form_name": f"{change} {table}"}
        return await _render_events(request, context, problems=problems, form=refused_form)


def _describe_change(table: str, change: Change, row: dict[str, Any]) -> str:
    kind = row["action"] if table == "actions" else "test" if row.get("kind") == TEST else "dispatch"
    start, end = (row[name] and datetime.fromisoformat(row[name]) for name in _TIME_FIELDS)
    what = f"the {kind} for {row.get('registration') or row['area']}"
    if change == "end":
        return f"End {what} at {format_datetime(end)} {format_zone(end)}?"
    if change == "withdraw":
        return f"Withdraw {what}, {format_period(start, end)}, as if it had never been declared?"
    return f"Declare {what}, {format_period(start, end)}?"


@router.post("/day")
async def change_day(
    request: Request, context: PageContextDep, day: Day, change: Literal["close", "reopen"]
) -> Response:
    warnings = []
    if change == "close":
        window, now = Window.of_day(day), await context.fetch_market_time()
        events = await context.fetch_rows("/v1/events", start=window.start, end=window.end)
        if now < window.end and not events.filter(pl.col("state") != "ended").is_empty():
            warnings.append(
                "An event of this day is not over. Its remaining intervals would be final, with no data."
            )
        warnings.append("Data that has not come is charged as missing. A later correction still counts.")
    proposal = Proposal(
        question=f"{change.capitalize()} {format_day(day)}?",
        action=f"{change.capitalize()} the day",
        change=PlannedChange(path=f"/v1/days/{day}/{change}"),
        origin="/events",
        destination=build_url("/events", done=change),
        warnings=warnings,
    )
    return await propose(request, context, proposal)


async def _render_events(
    request: Request,
    context: PageContext,
    *,
    confirmation: str | None = None,
    page: int = 1,
    problems: Sequence[str] = (),
    form: dict[str, str] | None = None,
) -> Response:
    """`form` is the input that caused `problems`. It is filled in again, so that no one has to retype it."""
    now = await context.fetch_market_time()
    paths = ("/v1/events", "/v1/days", "/v1/actions", "/v1/dispatches", "/v1/postings")
    events, days, actions, dispatches, postings = await asyncio.gather(*map(context.fetch_rows, paths))
    episode_names = {
        event["event"]: episode.name for episode in group_episodes(events) for event in episode.events
    }
    episode = pl.col("event").replace_strict(episode_names, return_dtype=pl.String)
    declared = pl.concat(
        [actions.with_columns(table=pl.lit("actions")), dispatches.with_columns(table=pl.lit("dispatches"))],
        how="diagonal",
    ).with_columns(ended=(pl.col("end") <= now).fill_null(False))
    return await render(
        request,
        "events",
        422 if problems else 200,
        now=now,
        confirmation=confirmation,
        problems=problems,
        form=form or {},
        events=paginate(events.with_columns(episode=episode).sort("start", descending=True), page),
        postings=paginate(postings.reverse()),
        days=paginate(days.sort("day", descending=True)),
        declared=paginate(declared.sort("ended", "start", descending=[False, True], maintain_order=True)),
        choices={
            "action": sorted(SETTLING_ACTIONS),
            "area": ["RTO", *sorted(EVENT_AREAS[1:])],
            "lead": LEAD_MINUTES,
        },
    )


async def _rows_to_submit(
    context: PageContext, table: Table, change: Change, form: dict[str, str]
) -> list[dict[str, Any]]:
    entered: dict[str, Any] = {name: form.get(name) or None for name in table.schema}
    entered |= {name: _parse_time(form, name) for name in _TIME_FIELDS}
    # A form may have been open for hours, so "now" is the time at which it is sent, not that of the page.
    timed = "start" if change == "declare" else "end"
    if change != "withdraw" and entered[timed] is None:
        entered[timed] = (await context.fetch_market_time()).replace(second=0, microsecond=0)
    if entered["start"] is None:
        raise _field_error("start", "give a time")
    if change != "withdraw" and entered["end"] and entered["end"] <= entered["start"]:
        raise _field_error("end", "it must be after the start")
    # A submission replaces all the rows under its key, so a change must send every one of them again.
    rows = [entered] if change == "declare" else await _fetch_rows_with_key(context, table, entered)
    if change == "end":
        rows = [row | {"end": entered["end"]} for row in rows]
    return [row | {name: row[name].isoformat() for name in _TIME_FIELDS if row[name]} for row in rows]


async def _fetch_rows_with_key(
    context: PageContext, table: Table, entered: dict[str, Any]
) -> list[dict[str, Any]]:
    same_key = [
        pl.col(name).cast(pl.String).eq_missing(entered[name]) for name in table.key if name != "start"
    ]
    stored = (await context.fetch_rows(f"/v1/{table.name}")).filter(*same_key, start=entered["start"])
    if stored.is_empty():
        raise RefusedError(404, "that is no longer declared; someone may have withdrawn it")
    return stored.to_dicts()


def _parse_time(form: dict[str, str], name: str) -> datetime | None:
    """A browser sends a time with no offset. It is read as Eastern, wherever the browser is.

    For a time that occurs twice, this adds a zone field to `form`, which makes the page ask which is meant.
    """
    if not form.get(name):
        return None
    try:
        entered = datetime.fromisoformat(form[name])
        first, second = (
            entered.replace(tzinfo=entered.tzinfo or EASTERN, fold=fold).astimezone(UTC) for fold in (0, 1)
        )
    except (ValueError, OverflowError):
        raise _field_error(name, "that is not a date and time") from None
    if first > second:
        raise _field_error(name, "the clocks skip that time")
    zone = form.get(f"{name}_zone")
    if first == second or zone == "EDT":
        return first
    if zone == "EST":
        return second
    form[f"{name}_zone"] = ""
    raise _field_error(name, "that time comes twice, as the clocks go back; choose EDT or EST")


def _field_error(column: str, message: str) -> InputError:
    return InputError([Finding(code="bad_form", column=column, message=message)])


def _describe_problem(problem: Finding) -> str:
    return f"{humanize(problem.column)}: {problem.message}" if problem.column else problem.message
