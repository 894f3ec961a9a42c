"""Explaining an amount, and comparing it with PJM's bill and published ratios."""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.receipts import Receipt
from capsettle.formats.balancing_ratios import read_ratios
from capsettle.formats.billing.documents import Format, ReconciliationDocument, reconciliation_file
from capsettle.formats.billing.pjm import FIELDS, Negative, read_billed
from capsettle.formats.column_mapping import parse_pairs
from capsettle.formats.source import Source
from capsettle.rules.explain import explain
from capsettle.rules.explain.answers import Explanation, NothingToExplainError, Question, UnsettledError
from capsettle.rules.explain.reconciliation import TOLERANCE, WhoseBillError, reconcile
from capsettle.rules.explain.statement_line import explain_statement_line
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, Operator, RuntimeDep
from capsettle.runtime.http.listing import Instant
from capsettle.runtime.http.uploads import UploadDep
from capsettle.validation.participants import require_known_participant
from capsettle.validation.reporting import printable
from capsettle_billing import peers
from capsettle_billing.books import StoredBooks
from capsettle_billing.routes.common import Month, file_response, month_or_none, requested_participant

router = APIRouter(prefix="/v1", tags=["Bills"])

_SHEET_BODY = {
    "requestBody": {
        "description": "A CSV or XLSX file.",
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}
_COLUMN_USAGE = "column=FIELD=HEADING"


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
    statement: Annotated[
        bool, Query(description="Explain the line as the statement of `bill_month` has it, issued or draft.")
    ] = False,
    adjusts_month: Annotated[
        Month | None, Query(description="For a statement's adjustment: the earlier bill that it corrects.")
    ] = None,
) -> Explanation:
    """The steps from readings to dollars, on today's data.

    Start with few parameters. Each part of the answer has an `ask`: the parameters that explain it further.
    """
    name = requested_participant(caller, participant)
    months = month_or_none(event_month), month_or_none(bill_month)
    question = Question(name, line or None, *months, resource or None, start, kind or None, meter or None)
    with runtime.database.transaction() as tx:
        tx.use_repeatable_read()
        books = StoredBooks(runtime, tx, name)
        try:
            if statement or adjusts_month:
                return explain_statement_line(
                    books, question, month_or_none(adjusts_month), caller.participant
                )
            return explain(books, question, caller.participant)
        except NothingToExplainError as error:
            raise RefusedError(404, str(error)) from None
        except UnsettledError as error:
            raise RefusedError(503, str(error), retry_after_s=1) from None


@router.post("/reconciliations", response_model=ReconciliationDocument, openapi_extra=_SHEET_BODY)
def reconcile_with_pjm(
    runtime: RuntimeDep,
    caller: Caller,
    upload: UploadDep,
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
    """PJM's billed amounts against our statements and today's calculation. Nothing is stored."""
    name = requested_participant(caller, participant)
    source = Source(printable(upload.filename), upload.options)
    billed = read_billed(
        upload.data,
        source,
        parse_pairs(column or (), _COLUMN_USAGE),
        parse_pairs(line or (), "line=THEIRS=OURS"),
        negative,
    )
    with runtime.database.transaction() as tx:
        tx.use_repeatable_read()
        books = StoredBooks(runtime, tx, name)
        require_known_participant(books, billed, name, caller.participant)
        try:
            compared = reconcile(books, billed, name, tolerance)
        except WhoseBillError as error:
            raise RefusedError(422, str(error)) from None
    return file_response(reconciliation_file(compared, source.findings, format), "differences", format)


@router.post("/balancing-ratios", openapi_extra=_SHEET_BODY)
def import_balancing_ratios(
    runtime: RuntimeDep,
    operator: Operator,
    upload: UploadDep,
    column: Annotated[
        list[str] | None, Query(description="`FIELD=HEADING`, for start and balancing_ratio.")
    ] = None,
) -> Receipt:
    """Store PJM's Balancing Ratios as rows of `published`, keeping any credit rates that those rows have."""
    source = Source(printable(upload.filename), upload.options)
    with runtime.database.transaction() as tx:
        known = runtime.facts.reference(tx).case.published
    rows = read_ratios(upload.data, source, parse_pairs(column or (), _COLUMN_USAGE), known)
    receipt = peers.submit_published(runtime, operator, rows, upload.idempotency_key)
    receipt.blank += source.dropped["blank"]
    receipt.findings += source.findings
    return receipt
