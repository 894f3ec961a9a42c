"""The routes that every service has: health, metrics, status, parked messages and receipts.

The console joins the services' answers on the `/internal` ones into its own routes.
"""

from fastapi import APIRouter, Depends
from fastapi.responses import Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from capsettle.contracts.frames import pack
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.status import ParkedMessage, ServiceStatus
from capsettle.runtime import inbox
from capsettle.runtime.bus import Record
from capsettle.runtime.database import is_outage
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import (
    Caller,
    Operator,
    RuntimeDep,
    require_metrics_token,
    require_service_secret,
)
from capsettle.runtime.http.listing import ARROW, Span
from capsettle.runtime.resend import resend
from capsettle.runtime.status import once_idle, status_of
from capsettle.runtime.store import messages, receipts
from capsettle.runtime.transaction import Transaction

router = APIRouter(include_in_schema=False)
_INTERNAL = [Depends(require_service_secret)]

TOTAL_HEADER = "X-Total-Count"


@router.get("/health")
async def health() -> dict[str, str]:
    return {"status": "alive"}


@router.get("/ready")
async def ready(runtime: RuntimeDep) -> dict[str, str]:
    status = await status_of(runtime)
    if not status.ready:
        raise RefusedError(503, status.problems[0], retry_after_s=1)
    return {"status": "ready"}


@router.get("/metrics", dependencies=[Depends(require_metrics_token)])
def prometheus_metrics() -> Response:
    return Response(generate_latest(), media_type=CONTENT_TYPE_LATEST)


@router.get("/internal/status", dependencies=_INTERNAL)
async def own_status(runtime: RuntimeDep, wait_s: float = 0) -> ServiceStatus:
    return await once_idle(runtime, wait_s)


@router.get("/internal/parked")
def parked(runtime: RuntimeDep, _: Operator) -> list[ParkedMessage]:
    with runtime.database.transaction() as tx:
        return messages.list_parked(tx)


@router.post("/internal/parked/{number}/replay", status_code=204)
def replay_parked(runtime: RuntimeDep, operator: Operator, number: int) -> None:
    """The message stays parked if it fails again."""
    with runtime.database.transaction() as tx:
        record = _unpark(tx, number)
        tx.audit(operator, "replay_parked", f"message {number} from {record.topic}")
        try:
            inbox.handle(runtime, tx, record)
        except inbox.FAILURES as error:
            if is_outage(error):
                raise
            raise RefusedError(422, f"it failed again: {inbox.reason_for(error)}") from error


@router.delete("/internal/parked/{number}", status_code=204)
def discard_parked(runtime: RuntimeDep, operator: Operator, number: int) -> None:
    with runtime.database.transaction() as tx:
        tx.audit(operator, "discard_parked", f"message {number} from {_unpark(tx, number).topic}")


@router.post("/internal/resend", status_code=204)
def resend_everything(runtime: RuntimeDep, operator: Operator) -> None:
    runtime.database.run(lambda tx: tx.audit(operator, "resend", runtime.service.name))
    resend(runtime)


def _unpark(tx: Transaction, number: int) -> Record:
    found = messages.unpark(tx, number)
    if found is None:
        raise RefusedError(404, f"{tx.service} has no parked message {number}")
    return found


@router.get("/internal/receipts")
def newest_receipts(runtime: RuntimeDep, caller: Caller, span: Span, most: int) -> Response:
    with runtime.database.transaction() as tx:
        rows, total = receipts.newest(tx, caller.participant, *span.bounds, limit=most)
    return Response(pack(rows), headers={TOTAL_HEADER: str(total)}, media_type=ARROW)


@router.get("/internal/receipt")
def receipts_named(runtime: RuntimeDep, caller: Caller, submission: str) -> list[Receipt]:
    with runtime.database.transaction() as tx:
        return receipts.with_id(tx, caller.participant, submission)
