"""Receipts, from every service that takes submissions."""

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
from capsettle.runtime.http.listing import Listing, Page, Span
from capsettle.runtime.http.receipts import TOTAL_HEADER
from capsettle_console.gateway import Front
from capsettle_console.identity import Holder
from capsettle_console.peers import body_of

router = APIRouter(prefix="/v1", tags=["Inputs"])

_RECEIPTS = TypeAdapter(list[Receipt])
_OWNERS = tuple(dict.fromkeys(table.owner for table in TABLES.values()))
_MOST = 200_000


@router.get("/receipts", response_model=Page)
async def list_receipts(gateway: Front, holder: Holder, listing: Listing, span: Span) -> Response:
    """Newest first, whether sent over HTTP or on Kafka. A participant sees its own."""
    paged = listing.format == "json"
    wanted = listing.offset + listing.limit if paged else None
    times = {name: time.isoformat() for name, time in vars(span).items() if time}
    query = {"most": min(wanted or _MOST, _MOST), **times}

    async def newest(service: str) -> tuple[pl.DataFrame, int]:
        answer = await gateway.peers.open(
            service, holder, "GET", f"/internal/receipts?{urlencode(query)}".encode()
        )
        return unpack(await body_of(service, answer)), int(answer.headers[TOTAL_HEADER])

    found = await asyncio.gather(*map(newest, _OWNERS))
    total = sum(count for _, count in found)
    if min(wanted or total, total) > _MOST:
        raise RefusedError(422, f"only the newest {_MOST:,} receipts can be listed; give start and end")
    rows = pl.concat(part for part, _ in found).sort("received", "submission", descending=True)
    page = rows.slice(listing.offset, listing.limit) if paged else rows
    return await asyncio.to_thread(listing.answer, "receipts", page, total)


@router.get("/receipts/{submission:path}")
async def get_receipts(gateway: Front, holder: Holder, submission: str) -> list[Receipt]:
    """In full. There are several only when other senders, or other services' tables, used the same id."""
    target = f"/internal/receipt?{urlencode({'submission': submission})}"
    bodies = await asyncio.gather(*(gateway.peers.ask(service, holder, target) for service in _OWNERS))
    if found := [receipt for body in bodies for receipt in _RECEIPTS.validate_json(body)]:
        return found
    raise RefusedError(404, "there is no receipt with that id; a message on Kafka has one once it is handled")
