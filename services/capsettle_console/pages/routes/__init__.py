"""The routes of the pages, with a module for each section."""

from capsettle_console.pages import static_files
from capsettle_console.pages.routes import (
    alerts,
    bills,
    board,
    confirmation,
    drill_down,
    events,
    live,
    reconciliation,
    sign_in,
    uploads,
)

PAGE_ROUTERS = (
    static_files.router,
    sign_in.router,
    board.router,
    drill_down.router,
    events.router,
    alerts.router,
    uploads.router,
    confirmation.router,
    bills.router,
    reconciliation.router,
    live.router,
)
