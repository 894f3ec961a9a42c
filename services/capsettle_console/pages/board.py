"""The board: for all that a visitor sees, for one event, or for one seller."""

import asyncio

import polars as pl
from fastapi import Request, Response

from capsettle.contracts.status import ServiceStatus
from capsettle.rules.calendar import INTERVAL
from capsettle_console.pages.board_figures import Group, board_figures
from capsettle_console.pages.rendering import PageNumber, page_router, render
from capsettle_console.pages.view import View, Viewed, if_reachable

router = page_router()


@router.get("/")
async def board(request: Request, view: Viewed, group: Group | None = None, page: PageNumber = 1) -> Response:
    notices, drills, alerts, figures = await asyncio.gather(
        _notices(view), _drills(view), _alerts(view), board_figures(view, group, page)
    )
    if view.episode is None:
        figures["has_resources"] = not (await view.visitor.rows("/v1/resources")).is_empty()
    template = "board" if view.episode else "quiet"
    return await render(
        request, template, view=view, notices=notices, drills=drills, alerts=alerts, **figures
    )


async def _notices(view: View) -> list[str]:
    """Why the figures may be behind or incomplete. Without this, a blocked calculation would read as $0."""
    found: list[str] = []
    for status in map(ServiceStatus.model_validate, (await view.visitor.call("GET", "/v1/status")).json()):
        service = status.service.capitalize()
        found += [f"Results are held back: {reason}" for reason in status.blocked]
        found += [f"{service}: {each.removeprefix(f'{status.service} ')}" for each in status.problems]
        if status.parked:
            found.append(f"{service} has set messages aside, so figures may be incomplete")
    return list(dict.fromkeys(found))


async def _drills(view: View) -> list[str]:
    postings = await view.visitor.rows("/v1/postings", start=view.now, end=view.now + INTERVAL)
    return sorted(set(postings.filter(pl.col("cancelled").is_null(), effect="drill")["type"]))


async def _alerts(view: View) -> list[dict[str, object]] | None:
    """Those that no one is dealing with come first, unless they are only news."""
    rows = await if_reachable(view.visitor.rows("/v1/alerts", state="active", participant=view.seller))
    if rows is None:
        return None
    return rows.sort(pl.col("severity") == "info", pl.col("state") != "open", maintain_order=True).to_dicts()
