"""The audit log: every service's changes, each with its author."""

import polars as pl
from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.contracts.frames import pack
from capsettle.contracts.messages.facts import ChangeAudited
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, Operator, RuntimeDep
from capsettle.runtime.http.listing import ARROW, Listing, Page, Span
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction

router = APIRouter(prefix="/v1", tags=["Access"])
internal = APIRouter(prefix="/internal", include_in_schema=False)

_TEXTS = ("service", "author", "participant", "action", "detail", "correlation_id")
_ENTRIES = pl.Schema({"at": INSTANT, **dict.fromkeys(_TEXTS, pl.String())})
_MOST_EXPORTED = 1_000_000


def record(_: Runtime, tx: Transaction, change: ChangeAudited) -> None:
    tx.execute(
        "INSERT INTO audit"
        " VALUES (:id, :at, :service, :author, :participant, :action, :detail, :correlation_id)"
        " ON CONFLICT DO NOTHING",
        **change.model_dump(exclude={"type", "trace"}),
        correlation_id=next(reversed(change.trace.correlation_ids), None),
    )


@internal.post("/audit")
def changes_behind(runtime: RuntimeDep, _: Operator, correlation_ids: list[str]) -> Response:
    """For billing, whose postings carry these ids, to say who caused a correction."""
    sql = f"SELECT {', '.join(_ENTRIES)} FROM audit WHERE correlation_id = ANY(%(ids)s)"
    with runtime.database.transaction() as tx:
        return Response(pack(tx.frame(sql, _ENTRIES, ids=correlation_ids)), media_type=ARROW)


@router.get("/audit", response_model=Page)
def list_changes(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    span: Span,
    author: str | None = None,
    action: str | None = None,
) -> Response:
    """Newest first. A participant sees the changes that its own keys and its own topic made."""
    start, end = span.bounds
    asked = {"participant": caller.participant, "author": author, "action": action}
    equal = "".join(f" AND {name} = %({name})s" for name, value in asked.items() if value is not None)
    source = f"FROM audit WHERE at >= %(start)s AND at < %(end)s{equal}"
    paged = listing.format == "json"
    page = f"LIMIT {listing.limit} OFFSET {listing.offset}" if paged else ""
    with runtime.database.transaction() as tx:
        [(total,)] = tx.blobs(f"SELECT count(*) {source}", start=start, end=end, **asked)
        if total > _MOST_EXPORTED and not paged:
            raise RefusedError(422, f"{total:,} entries are too many for one file; give start and end")
        sql = f"SELECT {', '.join(_ENTRIES)} {source} ORDER BY at DESC, id {page}"
        rows = tx.frame(sql, _ENTRIES, start=start, end=end, **asked)
    return listing.answer("audit", rows, total)
