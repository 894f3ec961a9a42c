"""Receipts, from every service that accepts submissions."""

import asyncio
from urllib.parse import urlencode

import polars as pl
from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import TypeAdapter

from capsettle.contracts.frames import unpack
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import TABLES
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.admin import TOTAL_HEADER
from capsettle.runtime.http.listing import Listing, Span, page_of
from capsettle.runtime.store.receipts import RECEIPT_SUMMARIES
from capsettle_console.gateway import GatewayDep
from capsettle_console.gateway.authentication import PrincipalDep
from capsettle_console.gateway.peers import read_or_raise

router = APIRouter(prefix="/v1", tags=["Inputs"])

_RECEIPTS = TypeAdapter(list[Receipt])
_OWNERS = tuple(dict.fromkeys(table.owner for table in TABLES.values()))
_MAX_ROWS = 200_000


@router.get("/receipts", response_model=page_of("ReceiptSummary", RECEIPT_SUMMARIES))
async def list_receipts(
    gateway: GatewayDep, principal: PrincipalDep, listing: Listing, span: Span
) -> Response:
    """Newest first, whether sent over HTTP or on Kafka. A participant sees its own."""
    is_paged = listing.format == "json"
    # Any one service could have every row up to the end of the page, so each is asked for that many.
    rows_needed = listing.offset + listing.limit if is_paged else None
    times = {name: time.isoformat() for name, time in vars(span).items() if time}
    query = {"most": min(rows_needed or _MAX_ROWS, _MAX_ROWS), **times}

    async def fetch_newest(service: str) -> tuple[pl.DataFrame, int]:
        response = await gateway.peers.send(
            service, principal, "GET", f"/internal/receipts?{urlencode(query)}".encode()
        )
        return unpack(await read_or_raise(service, response)), int(response.headers[TOTAL_HEADER])

    found = await asyncio.gather(*map(fetch_newest, _OWNERS))
    total = sum(count for _, count in found)
    if min(rows_needed or total, total) > _MAX_ROWS:
        raise RefusedError(422, f"only the newest {_MAX_ROWS:,} receipts can be listed; give start and end")
    rows = pl.concat(part for part, _ in found).sort("received", "submission", descending=True)
    page = rows.slice(listing.offset, listing.limit) if is_paged else rows
    return await asyncio.to_thread(listing.answer, "receipts", page, total)


@router.get("/receipts/{submission:path}")
async def get_receipts(gateway: GatewayDep, principal: PrincipalDep, submission: str) -> list[Receipt]:
    """In full. There are several only when other senders, or other services' tables, used the same id."""
    target = f"/internal/receipt?{urlencode({'submission': submission})}"
    bodies = await asyncio.gather(*(gateway.peers.fetch(service, principal, target) for service in _OWNERS))
    if found := [receipt for body in bodies for receipt in _RECEIPTS.validate_json(body)]:
        return found
    raise RefusedError(404, "there is no receipt with that id; a message on Kafka has one once it is handled")
