"""Bills, each month's statement, and the arithmetic behind any amount."""

import asyncio
from contextlib import suppress
from datetime import date

import polars as pl
from fastapi import Request, Response

from capsettle.rules.assess.supply import IS_UNIT
from capsettle.rules.bill_lines import INTEREST_LINES, PERFORMANCE_LINES, is_charge
from capsettle.rules.billing.issuing import ISSUED
from capsettle.rules.billing.statements import summaries
from capsettle.rules.calendar import INTERVAL, day_of, floor_to, month_of
from capsettle.rules.kinds import PAI
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.notices import describe_pending, fetch_statuses
from capsettle_console.pages.page_context import PageContext, PageContextDep, unless_unavailable
from capsettle_console.pages.rendering import PageNumber, page_router, paginate, read_form, redirect, render

router = page_router()

LineKey = tuple[str, str, str]  # a participant, an event month such as 2028-07, and a bill line
_RATIO_LINES = (*(line.code for line in PERFORMANCE_LINES[PAI].values()), *INTEREST_LINES)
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
    # Before the figures are read, or work that finished in between would leave old figures unmarked.
    pending = describe_pending(await fetch_statuses(context))
    (totals, held_back_reason), statements, future_cents, worst_case = await asyncio.gather(
        _fetch_totals(context, participant),
        _fetch_statements(context, participant),
        _fetch_future_charges(context, participant),
        _fetch_worst_case(context, participant),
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
        pending=pending,
        worst_case=worst_case,
        worst_case_bills=_bills_with(totals, worst_case),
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
    pending = describe_pending(await fetch_statuses(context))
    statement = await context.fetch_json("/v1/statement", participant=participant, bill_month=bill_month)
    is_draft = statement["status"] == "draft"
    future_cents = await _fetch_future_charges(context, statement["participant"]) if is_draft else None
    return await render(
        request,
        "statement",
        statement=statement,
        future_cents=future_cents,
        pending=pending if is_draft else [],
        worst_case=await _fetch_worst_case(context, statement["participant"]),
    )


@router.get("/explain")
async def explain_page(request: Request, context: PageContextDep) -> Response:
    query = {name: request.query_params.get(name) or None for name in _EXPLAIN_PARAMETERS}
    pending = describe_pending(await fetch_statuses(context))
    explanation = await context.fetch_json("/v1/explain", **query)
    future_cents = None if query["start"] else await _fetch_future_charges(context, query["participant"])
    return await render(
        request, "explain", explanation=explanation, future_cents=future_cents, pending=pending
    )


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
        bill_months="bill_month",
        is_charge=is_charge(lines).first(),
    )
    order = ["event_month", "participant", "line"]
    return totals.sort(order, descending=[True, False, False], nulls_last=True), None


async def _fetch_statements(context: PageContext, participant: str | None) -> pl.DataFrame:
    """There are none while the bills are held back and none has been issued."""
    try:
        return await context.fetch_rows("/v1/statements", participant=participant)
    except RefusedError as error:
        if error.status != 409:
            raise
        return summaries(ISSUED.to_frame(), None)


async def _fetch_worst_case(context: PageContext, participant: str | None) -> set[LineKey]:
    """The lines that rest on a Balancing Ratio of 1 because PJM's has not been given.

    Only generation and storage are expected to deliver in proportion to the ratio (Attachment DD §10A(c)).
    """
    intervals = await unless_unavailable(context.fetch_rows("/v1/intervals"))
    is_worst_case = pl.col("flags").str.contains("worst_case_ratio")
    starts = [] if intervals is None else intervals.filter(is_worst_case)["start"].to_list()
    if not starts:
        return set()
    span = {"start": min(starts), "end": max(starts) + INTERVAL}
    sellers = await context.fetch_rows("/v1/performance/sellers", seller=participant, **span)
    months = (
        sellers.filter(IS_UNIT, pl.col("start").is_in(starts), kind=PAI)
        .select("seller", month_of(day_of(pl.col("start"))))
        .unique()
    )
    return {(seller, f"{month:%Y-%m}", line) for seller, month in months.rows() for line in _RATIO_LINES}


def _bills_with(totals: pl.DataFrame, lines: set[LineKey]) -> set[tuple[str, date]]:
    """Each participant and bill month that has a part of any of these lines."""
    return {
        (row["participant"], bill_month)
        for row in totals.to_dicts()
        if (row["participant"], f"{row['event_month']:%Y-%m}", row["line"]) in lines
        for bill_month in row["bill_months"]
    }


async def _fetch_future_charges(context: PageContext, participant: str | None) -> int:
    """The cents charged for declared intervals that have not ended, which every bill's total includes."""
    start = floor_to(await context.fetch_market_time(), INTERVAL)
    rows = await context.fetch_rows("/v1/performance/sellers", start=start, seller=participant)
    return int(rows["charge_cents"].sum())


def _require_visible(context: PageContext, participant: str | None) -> None:
    if participant and context.principal.participant not in (None, participant):
        raise RefusedError(404, "this key sees no such participant")
