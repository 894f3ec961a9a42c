"""Bills, each month's statement, and the arithmetic behind any amount."""

import asyncio
from contextlib import suppress

import polars as pl
from fastapi import Request, Response

from capsettle.rules.bill_lines import is_charge
from capsettle.rules.calendar import INTERVAL, floor_to
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.rendering import PageNumber, form_of, go_to, page_router, paged, render
from capsettle_console.pages.view import time_now
from capsettle_console.visitors import Visit, Visitor

router = page_router()

_ASKED = ("participant", "line", "event_month", "bill_month", "resource", "start", "kind", "meter")


@router.get("/bills")
async def bills_page(
    request: Request, visitor: Visitor, participant: str | None = None, page: PageNumber = 1
) -> Response:
    _require_own(visitor, participant)
    (totals, held_back), statements, ahead = await asyncio.gather(
        _totals(visitor, participant),
        visitor.rows("/v1/statements", participant=participant),
        _ahead(visitor, participant),
    )
    issuing = None
    if visitor.principal.role == "operator":
        with suppress(RefusedError):  # the bills can still be read
            issuing = (await visitor.call("GET", "/v1/issued-bills/next")).json()
    drafts_first = [pl.col("status") != "draft", pl.when(status="draft").then("bill_month"), "bill_month"]
    return await render(
        request,
        "bills",
        participant=participant,
        ahead=ahead,
        issuing=issuing,
        held_back=held_back,
        totals=paged(totals, page),
        statements=paged(
            statements.sort(*drafts_first, "participant", descending=[False, False, True, False]), page
        ),
    )


@router.post("/bills")
async def issue(request: Request, visitor: Visitor) -> Response:
    form = await form_of(request)
    asked = {"bill_month": form.get("bill_month", ""), "early": "early" in form}
    await visitor.call("POST", "/v1/issued-bills", json=asked)
    return go_to("/bills")


@router.get("/statement")
async def statement_page(
    request: Request, visitor: Visitor, participant: str | None = None, bill_month: str | None = None
) -> Response:
    asked = {"participant": participant, "bill_month": bill_month}
    statement = (await visitor.call("GET", "/v1/statement", params=asked)).json()
    ahead = await _ahead(visitor, statement["participant"]) if statement["status"] == "draft" else None
    return await render(request, "statement", statement=statement, ahead=ahead)


@router.get("/explain")
async def explain_page(request: Request, visitor: Visitor) -> Response:
    asked = {name: request.query_params.get(name) or None for name in _ASKED}
    explained = (await visitor.call("GET", "/v1/explain", params=asked)).json()
    ahead = None if asked["start"] else await _ahead(visitor, asked["participant"])
    return await render(request, "explain", explained=explained, ahead=ahead)


async def _totals(visitor: Visit, participant: str | None) -> tuple[pl.DataFrame, str | None]:
    """By event month, or why there are none: issued statements can be read while these are held back."""
    try:
        lines = await visitor.rows("/v1/bills", participant=participant)
    except RefusedError as error:
        if error.status != 409:
            raise
        return pl.DataFrame(), str(error)
    totals = lines.group_by("event_month", "participant", "line").agg(
        pl.col("amount_cents").sum(),
        pl.col("final").all(),
        bills=pl.len(),
        first=pl.col("bill_month").min(),
        last=pl.col("bill_month").max(),
        is_charge=is_charge(lines).first(),
    )
    order = ["event_month", "participant", "line"]
    return totals.sort(order, descending=[True, False, False], nulls_last=True), None


async def _ahead(visitor: Visit, participant: str | None) -> int:
    """The cents charged for declared intervals that have not ended, which every bill's total includes."""
    start = floor_to(await time_now(visitor), INTERVAL)
    rows = await visitor.rows("/v1/performance/sellers", start=start, seller=participant)
    return int(rows["charge_cents"].sum())


def _require_own(visitor: Visit, participant: str | None) -> None:
    if participant and visitor.principal.participant not in (None, participant):
        raise RefusedError(404, "this key sees no such participant")
