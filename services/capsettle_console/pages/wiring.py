"""Every page, and what the live ones need."""

from fastapi import FastAPI

from capsettle.runtime.service import Runtime
from capsettle_console.pages import (
    alerts,
    bills,
    board,
    data,
    declaring,
    events,
    live,
    open_pages,
    reconciling,
    sites,
)
from capsettle_console.pages.fan_out import FanOut


def mount(runtime: Runtime, app: FastAPI) -> None:
    app.state.fan_out = FanOut(runtime.settings)
    for pages in (open_pages, board, sites, events, declaring, alerts, data, bills, reconciling, live):
        app.include_router(pages.router, include_in_schema=False)
