"""Alerts, their history, and acknowledging them."""

import asyncio
from typing import Annotated, Literal
from urllib.parse import urlsplit

from fastapi import Query, Request, Response

from capsettle_console.pages.page_context import PageContextDep
from capsettle_console.pages.rendering import PageNumber, page_router, paginate, redirect, render

router = page_router()

# The id goes into an API path, so it must not be able to name another route.
AlertId = Annotated[str, Query(pattern=r"^[0-9a-f]+$")]


@router.get("/alerts")
async def alerts_page(
    request: Request,
    context: PageContextDep,
    state: Literal["active", "resolved"] = "active",
    page: PageNumber = 1,
) -> Response:
    now, rows = await asyncio.gather(
        context.fetch_market_time(), context.fetch_rows("/v1/alerts", state=state)
    )
    return await render(request, "alerts", now=now, state=state, alerts=paginate(rows, page))


@router.get("/alert")
async def alert_page(
    request: Request, context: PageContextDep, id: AlertId, page: PageNumber = 1
) -> Response:
    alert = await context.fetch_json(f"/v1/alerts/{id}")
    history = await context.fetch_rows("/v1/alerts/history", alert=id, participant=alert["participant"])
    return await render(request, "alert", alert=alert, history=paginate(history.reverse(), page))


@router.post("/alert/acknowledge")
async def acknowledge(request: Request, context: PageContextDep, id: AlertId) -> Response:
    await context.call_api("POST", f"/v1/alerts/{id}/acknowledge")
    referrer = urlsplit(request.headers.get("Referer", ""))
    path = referrer.path if referrer.path in ("/", "/alert") else "/alerts"
    return redirect(f"{path}?{referrer.query}".removesuffix("?"))
