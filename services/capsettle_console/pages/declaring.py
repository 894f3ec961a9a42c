"""An operator's forms: declare, end or withdraw an action or a dispatch."""

from datetime import UTC, datetime
from typing import Any, Literal

import polars as pl
from fastapi import Request, Response

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import TABLES
from capsettle.rules.calendar import EASTERN
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages import wording
from capsettle_console.pages.events import show_events
from capsettle_console.pages.rendering import form_of, go_to, page_router
from capsettle_console.visitors import Visit, Visitor

router = page_router()


@router.post("/events")
async def change_events(
    request: Request,
    visitor: Visitor,
    table: Literal["actions", "dispatches"],
    change: Literal["declare", "end", "withdraw"],
) -> Response:
    form = await form_of(request)
    try:
        rows = await _rows(visitor, TABLES[table], change, form)
        path = f"/v1/{table}/withdrawals" if change == "withdraw" else f"/v1/{table}"
        receipt = Receipt.model_validate_json((await visitor.call("POST", path, json=rows)).content)
        if receipt.rejected:
            raise InputError(receipt.problems)
    except InputError as error:
        problems = [
            f"{wording.name(each.column)}: " + each.message if each.column else each.message
            for each in error.problems
        ]
        return await show_events(
            request, visitor, problems=problems, form={**form, "of": f"{change} {table}"}
        )
    return go_to("/events", done=change)


async def _rows(visitor: Visit, table: Table, change: str, form: dict[str, str]) -> list[dict[str, Any]]:
    given: dict[str, Any] = {name: form.get(name) or None for name in table.schema}
    given |= {name: _instant(form, name) for name in ("start", "end")}
    if given["start"] is None or (change == "end" and given["end"] is None):
        raise _wrong("end" if given["start"] else "start", "give a time")
    if change != "withdraw" and given["end"] and given["end"] <= given["start"]:
        raise _wrong("end", "it must be after the start")
    rows = [given]
    if change != "declare":  # the rows under one key are replaced together
        same = [pl.col(name).cast(pl.String).eq_missing(given[name]) for name in table.key if name != "start"]
        held = (await visitor.rows(f"/v1/{table.name}")).filter(*same, start=given["start"])
        if held.is_empty():
            raise RefusedError(404, "that is no longer declared; someone may have withdrawn it")
        rows = [row | ({"end": given["end"]} if change == "end" else {}) for row in held.to_dicts()]
    return [row | {name: row[name] and row[name].isoformat() for name in ("start", "end")} for row in rows]


def _instant(form: dict[str, str], name: str) -> datetime | None:
    """A browser gives a time with no offset. It is Eastern, wherever the browser is."""
    if not form.get(name):
        return None
    try:
        given = datetime.fromisoformat(form[name])
        first, second = (
            given.replace(tzinfo=given.tzinfo or EASTERN, fold=fold).astimezone(UTC) for fold in (0, 1)
        )
    except (ValueError, OverflowError):
        raise _wrong(name, "that is not a date and time") from None
    if first > second:
        raise _wrong(name, "the clocks skip that time")
    if first < second and (zone := form.get(f"{name}_zone")) != "EDT":
        if zone != "EST":
            form[f"{name}_zone"] = ""  # the form then asks
            raise _wrong(name, "that time comes twice, as the clocks go back; choose EDT or EST")
        return second
    return first


def _wrong(column: str, message: str) -> InputError:
    return InputError([Finding(code="bad_form", column=column, message=message)])
