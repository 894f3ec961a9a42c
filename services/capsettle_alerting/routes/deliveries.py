"""What was sent, and what is still to be."""

from typing import Literal

import polars as pl
from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.rules.calendar import INSTANT
from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import Listing, Page

router = APIRouter(prefix="/v1/alerts/deliveries", tags=["Alerts"])

_DELIVERIES = pl.Schema(
    {
        **dict.fromkeys(("id", "destination", "alert", "change", "state"), pl.String()),
        "attempts": pl.Int64(),
        **dict.fromkeys(("queued_at", "next_attempt_at", "delivered_at"), INSTANT),
        "error": pl.String(),
    }
)
_LIST = f"""
    SELECT {", ".join(_DELIVERIES)} FROM deliveries JOIN destinations ON name = destination
    WHERE (CAST(%(own)s AS text) IS NULL OR participant = %(own)s) AND name = coalesce(%(destination)s, name)
        AND alert = coalesce(%(alert)s, alert) AND state = coalesce(%(state)s, state)
    ORDER BY number DESC
"""


@router.get("", response_model=Page)
def list_deliveries(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    destination: str | None = None,
    alert: str | None = None,
    state: Literal["pending", "delivered", "failed"] | None = None,
) -> Response:
    """Newest first. A participant sees those to its own destinations."""
    with runtime.database.transaction() as tx:
        rows = tx.frame(
            _LIST, _DELIVERIES, own=caller.participant, destination=destination, alert=alert, state=state
        )
    return listing.answer("deliveries", rows)
