"""Statements, issued or still drafts, and the corrections behind their adjustments."""

import polars as pl
from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.formats.billing.documents import Format, StatementDocument, statement_file
from capsettle.rules.billing import issuing
from capsettle.rules.billing.corrections import CORRECTIONS, with_causes
from capsettle.rules.billing.statements import DRAFT, NoStatementError, choose_statement, statement, summaries
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import Listing, matching, page_of
from capsettle_billing import bills
from capsettle_billing.routes.common import Month, file_response, month_or_none, requested_participant
from capsettle_billing.store import issued

router = APIRouter(prefix="/v1", tags=["Bills"])

_SUMMARIES = summaries(issuing.ISSUED.to_frame(), None).schema
_CORRECTIONS_WITH_CAUSE = pl.Schema({**CORRECTIONS, "cause": pl.String()})


@router.get("/statements", response_model=page_of("Statement", _SUMMARIES))
def list_statements(
    runtime: RuntimeDep, caller: Caller, listing: Listing, participant: str | None = None
) -> Response:
    """Issued statements, and drafts of those to come. `due` is what the participant pays."""
    with runtime.database.transaction() as tx:
        tx.use_repeatable_read()
        rows = summaries(bills.issued_and_draft_lines(runtime, tx), max(issued.load_issues(tx), default=None))
    return listing.answer(
        "statements", matching(matching(rows, participant=caller.participant), participant=participant)
    )


@router.get("/statement", response_model=StatementDocument)
def get_statement(
    runtime: RuntimeDep,
    caller: Caller,
    participant: str | None = None,
    bill_month: Month | None = None,
    format: Format = "json",
) -> Response:
    """By default the participant's next. A statement never names another participant's submission."""
    with runtime.database.transaction() as tx:
        tx.use_repeatable_read()
        issues, lines = issued.load_issues(tx), bills.issued_and_draft_lines(runtime, tx)
        visible, last_issued = matching(lines, participant=caller.participant), max(issues, default=None)
        try:
            name, month = choose_statement(
                visible, last_issued, requested_participant(caller, participant), month_or_none(bill_month)
            )
        except NoStatementError as error:
            raise RefusedError(404, str(error)) from None
        corrections, causes = bills.corrections_on_bill(runtime, tx, month)
        notes = []
        if month not in issues:
            notes.append(DRAFT)
            if any(issuing.not_final(month, lines, bills.provisional_days(tx))):
                notes.append("An event day behind it is still provisional.")
    corrected = with_causes(corrections, causes, "own" if caller.participant else "operators")
    document = statement(visible, name, month, corrected, issues.get(month), notes)
    return file_response(statement_file(document, format), f"statement-{month:%Y-%m}", format)


@router.get("/corrections", response_model=page_of("Correction", _CORRECTIONS_WITH_CAUSE))
def list_corrections(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    participant: str | None = None,
    bill_month: Month | None = None,
) -> Response:
    """What changed, and why: on that month's bill, or else since the last that was issued."""
    with runtime.database.transaction() as tx:
        tx.use_repeatable_read()
        rows, causes = bills.corrections_on_bill(runtime, tx, month_or_none(bill_month))
    own = matching(matching(rows, participant=caller.participant), participant=participant)
    return listing.answer("corrections", with_causes(own, causes, "own" if caller.participant else "all"))
