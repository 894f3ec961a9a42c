"""Alerts, their history, and acknowledging them."""

import asyncio
from typing import Annotated, Literal
from urllib.parse import urlsplit

from fastapi import Query, Request, Response

from capsettle_console.pages.rendering import PageNumber, go_to, page_router, paged, render
from capsettle_console.pages.view import time_now
from capsettle_console.visitors import Visitor

router = page_router()

AlertId = Annotated[str, Query(pattern=r"^[0-9a-f]+$")]  # so that it can name no other route of the API


@router.get("/alerts")
async def alerts_page(
    request: Request, visitor: Visitor, state: Literal["active", "resolved"] = "active", page: PageNumber = 1
) -> Response:
    now, rows = await asyncio.gather(time_now(visitor), visitor.rows("/v1/alerts", state=state))
    return await render(request, "alerts", now=now, state=state, alerts=paged(rows, page))


@router.get("/alert")
async def alert_page(request: Request, visitor: Visitor, id: AlertId, page: PageNumber = 1) -> Response:
    alert = (await visitor.call("GET", f"/v1/alerts/{id}")).json()
    history = await visitor.rows("/v1/alerts/history", alert=id, participant=alert["participant"])
    return await render(request, "alert", alert=alert, history=paged(history.reverse(), page))


@router.post("/alert/acknowledge")
async def acknowledge(request: Request, visitor: Visitor, id: AlertId) -> Response:
    await visitor.call("POST", f"/v1/alerts/{id}/acknowledge")
    came_from = urlsplit(request.headers.get("Referer", ""))
    path = came_from.path if came_from.path in ("/", "/alert") else "/alerts"
    return go_to(f"{path}?{came_from.query}".removesuffix("?"))
