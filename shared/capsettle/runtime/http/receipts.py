"""The receipts that a service has given. The console puts all services' together."""

from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.contracts.frames import pack
from capsettle.contracts.receipts import Receipt
from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import ARROW, Span
from capsettle.runtime.store import receipts

router = APIRouter(prefix="/internal", include_in_schema=False)

TOTAL_HEADER = "X-Total-Count"


@router.get("/receipts")
def newest_receipts(runtime: RuntimeDep, caller: Caller, span: Span, most: int) -> Response:
    with runtime.database.transaction() as tx:
        rows, total = receipts.newest(tx, caller.participant, *span.bounds, limit=most)
    return Response(pack(rows), headers={TOTAL_HEADER: str(total)}, media_type=ARROW)


@router.get("/receipt")
def receipts_named(runtime: RuntimeDep, caller: Caller, submission: str) -> list[Receipt]:
    with runtime.database.transaction() as tx:
        return receipts.with_id(tx, caller.participant, submission)
