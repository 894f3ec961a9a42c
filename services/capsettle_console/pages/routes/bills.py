"""Bills, each month's statement, and the arithmetic behind any amount."""

import asyncio
from contextlib import suppress

import polars as pl
from fastapi import Request, Response

from capsettle.rules.bill_lines import is_charge
from capsettle.rules.calendar import INTERVAL, floor_to
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.page_context import PageContext, PageContextDep
from capsettle_console.pages.rendering import PageNumber, page_router, paginate, read_form, redirect, render

router = page_router()

_EXPLAIN_PARAMETERS = (
    "participant",
    "line",
    "event_month",
    "bill_month",
    "resource",
    "start",
    "kind",
    "meter",
    "statement",
    "adjusts_month",
)


@router.get("/bills")
async def bills_page(
    request: Request, context: PageContextDep, participant: str | None = None, page: PageNumber = 1
) -> Response:
    _require_visible(context, participant)
    (totals, held_back_reason), statements, future_cents = await asyncio.gather(
        _fetch_totals(context, participant),
        context.fetch_rows("/v1/statements", participant=participant),
        _fetch_future_charges(context, participant),
    )
    next_issue = None
    if context.principal.role == "operator":
        with suppress(RefusedError):  # the page is still useful without its form for issuing
            next_issue = await context.fetch_json("/v1/issued-bills/next")
    drafts_first = [pl.col("status") != "draft", pl.when(status="draft").then("bill_month"), "bill_month"]
    return await render(
        request,
        "bills",
        participant=participant,
        future_cents=future_cents,
        next_issue=next_issue,
        held_back_reason=held_back_reason,
        totals=paginate(totals, page),
        statements=paginate(
            statements.sort(*drafts_first, "participant", descending=[False, False, True, False]), page
        ),
    )


@router.post("/bills")
async def issue_bills(request: Request, context: PageContextDep) -> Response:
    form = await read_form(request)
    body = {"bill_month": form.get("bill_month", ""), "early": "early" in form}
    await context.call_api("POST", "/v1/issued-bills", json=body)
    return redirect("/bills")


@router.get("/statement")
async def statement_page(
    request: Request, context: PageContextDep, participant: str | None = None, bill_month: str | None = None
) -> Response:
    statement = await context.fetch_json("/v1/statement", participant=participant, bill_month=bill_month)
    is_draft = statement["status"] == "draft"
    future_cents = await _fetch_future_charges(context, statement["participant"]) if is_draft else None
    return await render(request, "statement", statement=statement, future_cents=future_cents)


@router.get("/explain")
async def explain_page(request: Request, context: PageContextDep) -> Response:
    query = {name: request.query_params.get(name) or None for name in _EXPLAIN_PARAMETERS}
    explanation = await context.fetch_json("/v1/explain", **query)
    future_cents = None if query["start"] else await _fetch_future_charges(context, query["participant"])
    return await render(request, "explain", explanation=explanation, future_cents=future_cents)


async def _fetch_totals(context: PageContext, participant: str | None) -> tuple[pl.DataFrame, str | None]:
    """The totals by event month, or the reason why they are held back.

    That is not an error for the page, because issued statements can still be read.
    """
    try:
        lines = await context.fetch_rows("/v1/bills", participant=participant)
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


async def _fetch_future_charges(context: PageContext, participant: str | None) -> int:
    """The cents charged for declared intervals that have not ended, which every bill's total includes."""
    start = floor_to(await context.fetch_market_time(), INTERVAL)
    rows = await context.fetch_rows("/v1/performance/sellers", start=start, seller=participant)
    return int(rows["charge_cents"].sum())


def _require_visible(context: PageContext, participant: str | None) -> None:
    if participant and context.principal.participant not in (None, participant):
        raise RefusedError(404, "this key sees no such participant")
