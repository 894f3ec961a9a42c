"""Explaining an amount, and comparing with PJM's."""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import PUBLISHED
from capsettle.formats.billing.column_mapping import parse_pairs
from capsettle.formats.billing.documents import Format, ReconciliationDocument, reconciliation_file
from capsettle.formats.billing.pjm import FIELDS, Negative, read_billed, read_ratios
from capsettle.formats.source import Source
from capsettle.formats.write import clean_csv
from capsettle.rules.explain import explain
from capsettle.rules.explain.answers import Explanation, NothingToExplainError, Question, UnsettledError
from capsettle.rules.explain.reconciliation import TOLERANCE, WhoseBillError, reconcile
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, Operator, RuntimeDep
from capsettle.runtime.http.listing import Instant
from capsettle.runtime.http.uploads import UploadDep
from capsettle.validation.reporting import printable
from capsettle_billing import peers
from capsettle_billing.answers import file_answer, own_or_refuse
from capsettle_billing.books import StoredBooks, hold_still
from capsettle_billing.issue_routes import Month, month_or_none

router = APIRouter(prefix="/v1", tags=["Bills"])

_SHEET = {
    "requestBody": {
        "description": "A CSV or XLSX file.",
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}
_COLUMN = "column=FIELD=HEADING"


@router.get("/explain")
def get_explanation(
    runtime: RuntimeDep,
    caller: Caller,
    participant: str | None = None,
    line: str | None = None,
    event_month: Month | None = None,
    bill_month: Month | None = None,
    resource: str | None = None,
    start: Instant | None = None,
    kind: str | None = None,
    meter: str | None = None,
) -> Explanation:
    """The chain from readings to dollars, on today's data. Ask with little: each part's `ask` leads on."""
    name, months = own_or_refuse(caller, participant), (month_or_none(event_month), month_or_none(bill_month))
    asked = Question(name, line or None, *months, resource or None, start, kind or None, meter or None)
    with runtime.database.transaction() as tx:
        hold_still(tx)
        try:
            return explain(StoredBooks(runtime, tx, name), asked, caller.participant)
        except NothingToExplainError as error:
            raise RefusedError(404, str(error)) from None
        except UnsettledError as error:
            raise RefusedError(503, str(error), retry_after_s=1) from None


@router.post("/reconciliations", response_model=ReconciliationDocument, openapi_extra=_SHEET)
def reconcile_with_pjm(
    runtime: RuntimeDep,
    caller: Caller,
    sent: UploadDep,
    column: Annotated[
        list[str] | None, Query(description=f"`FIELD=HEADING`, for {', '.join(FIELDS)}.")
    ] = None,
    line: Annotated[list[str] | None, Query(description="`THEIRS=OURS`, for a line's name.")] = None,
    negative: Annotated[Negative | None, Query(description="What the sheet shows below zero.")] = None,
    participant: str | None = None,
    tolerance: Annotated[
        Decimal, Query(ge=0, le=10**12, decimal_places=6, description="In dollars.")
    ] = TOLERANCE,
    format: Format = "json",
) -> Response:
    """PJM's billed amounts against today's calculation. Nothing is stored."""
    name, source = own_or_refuse(caller, participant), Source(printable(sent.filename), sent.options)
    billed = read_billed(
        sent.data,
        source,
        parse_pairs(column or (), _COLUMN),
        parse_pairs(line or (), "line=THEIRS=OURS"),
        negative,
    )
    with runtime.database.transaction() as tx:
        hold_still(tx)
        try:
            found = reconcile(StoredBooks(runtime, tx, name), billed, name, tolerance)
        except WhoseBillError as error:
            raise RefusedError(422, str(error)) from None
    return file_answer(reconciliation_file(found, source.findings, format), "differences", format)


@router.post("/balancing-ratios", openapi_extra=_SHEET)
def import_balancing_ratios(
    runtime: RuntimeDep,
    operator: Operator,
    sent: UploadDep,
    column: Annotated[
        list[str] | None, Query(description="`FIELD=HEADING`, for start and balancing_ratio.")
    ] = None,
) -> Receipt:
    """PJM's published ratios, which become rows of `published`. Credit rates that are there stay."""
    source = Source(printable(sent.filename), sent.options)
    with runtime.database.transaction() as tx:
        known = runtime.facts.reference(tx).case.published
    rows = read_ratios(sent.data, source, parse_pairs(column or (), _COLUMN), known)
    headers = {"Idempotency-Key": sent.idempotency_key.encode("latin-1")} if sent.idempotency_key else {}
    answer = peers.ask(
        runtime,
        PUBLISHED.owner,
        "POST",
        "/v1/published",
        operator,
        content=clean_csv(rows, PUBLISHED),
        headers=headers,
    )
    receipt = Receipt.model_validate_json(answer.content)
    receipt.blank += source.dropped["blank"]
    receipt.findings += source.findings
    return receipt
