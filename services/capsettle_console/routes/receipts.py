"""Receipts, change listings, history and undo, from every service that accepts submissions."""

import asyncio
from typing import Annotated
from urllib.parse import urlencode

import polars as pl
from fastapi import APIRouter, Query, Request
from fastapi.responses import Response
from pydantic import TypeAdapter

from capsettle.contracts.access import OPERATOR_SENDER, Principal
from capsettle.contracts.frames import unpack
from capsettle.contracts.previews import PlannedChange
from capsettle.contracts.receipts import CHANGES, HISTORY, Receipt
from capsettle.contracts.tables import READINGS, TABLES
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.admin import TOTAL_HEADER
from capsettle.runtime.http.history import Where
from capsettle.runtime.http.listing import Listing, Span, page_of
from capsettle.runtime.http.previews import DryRun
from capsettle.runtime.http.uploads import IdempotencyKey
from capsettle.runtime.store.receipts import RECEIPT_SUMMARIES
from capsettle_console.gateway import Gateway, GatewayDep
from capsettle_console.gateway.authentication import PrincipalDep
from capsettle_console.gateway.peers import read_or_raise
from capsettle_console.gateway.previews import (
    OwnedChange,
    is_dry_run,
    planned_change,
    receipts_with_effect,
    run_preview,
)

router = APIRouter(prefix="/v1", tags=["Inputs"])

UNDO_PATH = "/v1/undos"
_RECEIPTS = TypeAdapter(list[Receipt])
_OWNERS = tuple(dict.fromkeys(table.owner for table in TABLES.values()))
_MAX_ROWS = 200_000
_FACT_TABLES = [name for name in TABLES if name != READINGS.name]

SubmissionId = Annotated[str, Query(max_length=200, description="As on its receipt.")]
OfTable = Annotated[str | None, Query(description="Needed only if several submissions have that id.")]
OfSender = Annotated[
    str | None, Query(description="Likewise: the participant that sent it, or blank for an operator.")
]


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
    rows = pl.concat([RECEIPT_SUMMARIES.to_frame(), *(part for part, _ in found)], how="diagonal")
    rows = rows.sort("received", "submission", descending=True)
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


@router.get("/changes", response_model=page_of("Change", CHANGES))
async def list_changes(
    request: Request,
    gateway: GatewayDep,
    principal: PrincipalDep,
    _: Listing,
    submission: SubmissionId,
    table: OfTable = None,
    sender: OfSender = None,
) -> Response:
    """Every row that a submission removed, changed, rejected or added, with its old and new values."""
    receipt = await _find_receipt(gateway, principal, submission, table, sender)
    return await _relay(gateway, principal, "GET", receipt.table, _target("changes", request, receipt))


@router.get("/history", response_model=page_of("History", HISTORY))
async def list_history(
    request: Request,
    gateway: GatewayDep,
    principal: PrincipalDep,
    _: Listing,
    __: Span,
    table: Annotated[str, Query(json_schema_extra={"enum": [*_FACT_TABLES]})],
    where: Where = None,
) -> Response:
    """Every change to a table's rows, oldest first, with its author. The times are those of receipt."""
    if table not in _FACT_TABLES:
        readings = "the versions of readings are at /v1/readings?versions=all"
        raise RefusedError(422, f"a table is one of {', '.join(_FACT_TABLES)}; {readings}")
    return await _relay(gateway, principal, "GET", table, f"/internal/history?{request.url.query}")


@router.post("/undos", response_model=Receipt)
async def undo_submission(
    request: Request,
    gateway: GatewayDep,
    principal: PrincipalDep,
    submission: SubmissionId,
    table: OfTable = None,
    sender: OfSender = None,
    idempotency_key: IdempotencyKey = None,
    dry_run: DryRun = False,
) -> Response:
    """Put back what a submission changed, as a new one. A 409 if a later one touched the same rows."""
    if principal.role == "read_only":
        raise RefusedError(403, "this key is read-only")
    if is_dry_run(request):
        change = await plan_undo(gateway, principal, planned_change(request, b""))
        [receipt] = receipts_with_effect(await run_preview(gateway, principal, [change]))
        return Response(receipt.model_dump_json(), media_type="application/json")
    receipt = await _find_receipt(gateway, principal, submission, table, sender)
    headers = {"Idempotency-Key": idempotency_key} if idempotency_key else {}
    return await _relay(
        gateway, principal, "POST", receipt.table, _target("undos", request, receipt), headers
    )


async def plan_undo(gateway: Gateway, principal: Principal, change: PlannedChange) -> OwnedChange:
    """An undo as the request that `undo_submission` would make of the table's owner."""
    submission, table, sender = map(change.parameter, ("submission", "table", "sender"))
    if submission is None:
        raise RefusedError(422, "name the submission to undo")
    receipt = await _find_receipt(gateway, principal, submission, table, sender)
    owners = {
        "path": "/internal/undos",
        "query": change.query | {"sender": receipt.sender or OPERATOR_SENDER},
    }
    return OwnedChange(TABLES[receipt.table].owner, change.model_copy(update=owners))


async def _find_receipt(
    gateway: Gateway, principal: Principal, submission: str, table: str | None, sender: str | None
) -> Receipt:
    found = [
        each
        for each in await get_receipts(gateway, principal, submission)
        if table in (None, each.table) and sender in (None, each.sender or OPERATOR_SENDER)
    ]
    if not found:
        raise RefusedError(404, "no receipt with that id has that table and sender")
    if len(found) > 1:
        choices = ", ".join(f"{each.table} from {each.sender or 'an operator'}" for each in found)
        raise RefusedError(409, f"several submissions have that id ({choices}); give the table or the sender")
    return found[0]


def _target(route: str, request: Request, receipt: Receipt) -> str:
    """The owner's route, with the caller's own query and the sender that was found."""
    query = {**request.query_params, "sender": receipt.sender or OPERATOR_SENDER}
    return f"/internal/{route}?{urlencode(query)}"


async def _relay(
    gateway: Gateway,
    principal: Principal,
    method: str,
    table: str,
    target: str,
    headers: dict[str, str] | None = None,
) -> Response:
    """The answer of the table's owner."""
    owner = TABLES[table].owner
    response = await gateway.peers.send(owner, principal, method, target.encode(), headers=headers)
    body = await read_or_raise(owner, response)
    names = ("content-type", "content-disposition")
    return Response(
        body, headers={name: response.headers[name] for name in names if name in response.headers}
    )
