"""Statements, issued or still drafts, and the corrections behind their adjustments."""

from datetime import date

import polars as pl
from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.formats.billing.documents import Format, StatementDocument, statement_file
from capsettle.rules.billing import issuing
from capsettle.rules.billing.corrections import CAUSES, CORRECTIONS, with_causes
from capsettle.rules.billing.statements import DRAFT, NoStatementError, choose_statement, statement, summaries
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import Listing, Page, matching
from capsettle.runtime.service import Runtime
from capsettle.runtime.store.work_queue import blocked_reason
from capsettle.runtime.transaction import Transaction
from capsettle_billing import corrections, issued, months
from capsettle_billing.answers import file_answer, own_or_refuse
from capsettle_billing.books import hold_still
from capsettle_billing.issue_routes import Month, month_or_none

router = APIRouter(prefix="/v1", tags=["Bills"])


@router.get("/statements", response_model=Page)
def list_statements(
    runtime: RuntimeDep, caller: Caller, listing: Listing, participant: str | None = None
) -> Response:
    """Issued statements, and drafts of those to come. `due` is what the participant pays."""
    with runtime.database.transaction() as tx:
        hold_still(tx)
        rows = summaries(_all_lines(runtime, tx), max(issued.issues(tx), default=None))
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
        hold_still(tx)
        issues, rows = issued.issues(tx), _all_lines(runtime, tx)
        own, last = matching(rows, participant=caller.participant), max(issues, default=None)
        try:
            name, month = choose_statement(
                own, last, own_or_refuse(caller, participant), month_or_none(bill_month)
            )
        except NoStatementError as error:
            raise RefusedError(404, str(error)) from None
        corrected = with_causes(
            *_corrections(runtime, tx, month), "own" if caller.participant else "operators"
        )
        notes = [] if month in issues else [DRAFT]
        if month not in issues and any(issuing.not_final(month, rows, months.provisional_days(tx))):
            notes.append("An event day behind it is still provisional.")
    found = statement(own, name, month, corrected, issues.get(month), notes)
    return file_answer(statement_file(found, format), f"statement-{month:%Y-%m}", format)


@router.get("/corrections", response_model=Page)
def list_corrections(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    participant: str | None = None,
    bill_month: Month | None = None,
) -> Response:
    """What changed, and why: on that month's bill, or else since the last that was issued."""
    with runtime.database.transaction() as tx:
        hold_still(tx)
        rows, causes = _corrections(runtime, tx, month_or_none(bill_month))
    own = matching(matching(rows, participant=caller.participant), participant=participant)
    return listing.answer("corrections", with_causes(own, causes, "own" if caller.participant else "all"))


def _all_lines(runtime: Runtime, tx: Transaction) -> pl.DataFrame:
    """Issued bills can be read even while today's calculation is held back."""
    rows = issued.lines(tx)
    if rows.height and blocked_reason(tx):
        return rows
    return issuing.with_drafts(months.current_bills(runtime, tx), rows)


def _corrections(runtime: Runtime, tx: Transaction, month: date | None) -> tuple[pl.DataFrame, pl.DataFrame]:
    if month and month in issued.issues(tx):
        return issued.corrections(tx, month)
    bills = months.current_bills(runtime, tx)
    if month and month != issuing.next_month(bills, issued.lines(tx)):
        return CORRECTIONS.to_frame(), CAUSES.to_frame()
    found = corrections.pending(runtime, tx, bills)
    return found.rows, found.causes
