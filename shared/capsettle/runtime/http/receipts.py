"""The receipts that a service has given. The console puts all services' together."""

from typing import Any

import polars as pl
from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.contracts.frames import pack
from capsettle.contracts.receipts import Receipt
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.http.access import Caller, Running
from capsettle.runtime.http.listing import ARROW, Span
from capsettle.runtime.submissions import OUTCOMES

router = APIRouter(prefix="/internal", include_in_schema=False)

TOTAL_HEADER = "X-Total-Count"
_SUMMARIES = pl.Schema(
    {
        "received": INSTANT,
        **dict.fromkeys(("submission", "table", "sender", "author"), pl.String()),
        **dict.fromkeys((*OUTCOMES, "findings"), pl.Int64()),
    }
)
_COLUMNS = ", ".join(
    [
        "received, id, receipt->>'table', receipt->>'sender', author",
        *(f"receipt->>'{outcome}'" for outcome in OUTCOMES),
        "json_array_length(receipt->'findings')",
    ]
)
_IS_OWN = "sender = coalesce(%(own)s, sender)"


@router.get("/receipts")
def newest_receipts(runtime: Running, caller: Caller, span: Span, most: int) -> Response:
    start, end = span.bounds
    source = f"FROM submissions WHERE {_IS_OWN} AND received >= %(start)s AND received < %(end)s"
    asked: dict[str, Any] = {"own": caller.participant, "start": start, "end": end}
    with runtime.database.transaction() as tx:
        [(total,)] = tx.blobs(f"SELECT count(*) {source}", **asked)
        rows = tx.frame(
            f"SELECT {_COLUMNS} {source} ORDER BY received DESC LIMIT {most}", _SUMMARIES, **asked
        )
    return Response(pack(rows), headers={TOTAL_HEADER: str(total)}, media_type=ARROW)


@router.get("/receipt")
def receipts_named(runtime: Running, caller: Caller, submission: str) -> list[Receipt]:
    """Ids are each sender's own, so an operator may find several."""
    sql = f"SELECT receipt FROM submissions WHERE {_IS_OWN} AND id = %(id)s ORDER BY number"
    with runtime.database.transaction() as tx:
        return [
            Receipt.model_validate(each) for (each,) in tx.blobs(sql, own=caller.participant, id=submission)
        ]
