"""Issuing a month's bills."""

from collections.abc import Iterator
from datetime import date, datetime
from typing import Annotated

import polars as pl
from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from capsettle.formats.billing.documents import month_from
from capsettle.rules.billing import issuing
from capsettle.rules.billing.bills import BILLS
from capsettle.rules.calendar import EASTERN, INSTANT, eastern_day
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Operator, RuntimeDep
from capsettle.runtime.http.listing import Listing, Page
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_billing import corrections, issued, months, peers
from capsettle_billing.books import hold_still

router = APIRouter(prefix="/v1", tags=["Bills"])

_ISSUES = pl.Schema({"bill_month": pl.Date(), "issued_at": INSTANT, "issued_by": pl.String()})


def _is_a_month(text: str) -> str:
    try:
        month_from(text)
    except ValueError:
        raise ValueError("write a month as 2028-10") from None
    return text


Month = Annotated[str, AfterValidator(_is_a_month)]


def month_or_none(text: str | None) -> date | None:
    return month_from(text) if text else None


class Issuing(BaseModel):
    model_config = ConfigDict(extra="forbid")

    bill_month: Month | None = Field(None, description="By default the next. Give it, and retrying is safe.")
    early: bool = Field(False, description="Issue it although the days that it covers are not over.")


class Issued(BaseModel):
    bill_month: str
    issued_at: datetime
    issued_by: str
    participants: int
    lines: int
    adjustments: int


class NextBill(BaseModel):
    bill_month: str | None
    obstacles: list[str] = Field(description="Why it could not be issued now.")


@router.get("/issued-bills", response_model=Page)
def list_issued_bills(runtime: RuntimeDep, listing: Listing) -> Response:
    with runtime.database.transaction() as tx:
        rows = tx.frame(f"SELECT {', '.join(_ISSUES)} FROM issued_bills ORDER BY bill_month", _ISSUES)
    return listing.answer("issued-bills", rows)


@router.get("/issued-bills/next")
def get_next_bill(runtime: RuntimeDep, _: Operator) -> NextBill:
    refusals = [*peers.unfinished(runtime)]
    with runtime.database.transaction() as tx:
        hold_still(tx)
        bills, earlier = months.current_bills(runtime, tx), issued.lines(tx)
        month = issuing.next_month(bills, earlier)
        refusals += _obstacles(runtime, tx, month, bills, earlier, early=False)
    return NextBill(
        bill_month=f"{month:%Y-%m}" if month else None, obstacles=list(dict.fromkeys(map(str, refusals)))
    )


@router.post("/issued-bills", status_code=201)
def issue_bills(runtime: RuntimeDep, operator: Operator, asked: Issuing) -> Issued:
    """Every participant's bill for the month, with adjustments for what has changed. It cannot be undone."""
    for refusal in peers.unfinished(runtime):
        raise refusal
    with runtime.database.transaction() as tx:
        hold_still(tx)
        tx.execute("LOCK TABLE issued_bills IN EXCLUSIVE MODE")  # before any query fixes what is seen
        bills, earlier = months.current_bills(runtime, tx).select(BILLS.names()), issued.lines(tx)
        month = month_or_none(asked.bill_month) or issuing.next_month(bills, earlier)
        for refusal in _obstacles(runtime, tx, month, bills, earlier, early=asked.early):
            raise refusal
        assert month is not None
        rows = issuing.bill_of(month, bills, earlier)
        issue = issued.add(tx, month, rows, corrections.pending(runtime, tx, bills), operator.name)
        corrections.note_as_billed(tx, month)
        tx.audit(operator, "issue_bills", f"{month:%Y-%m}{', early' * asked.early}")
    return Issued(
        **issuing.counts(rows), issued_at=issue.issued_at.astimezone(EASTERN), issued_by=operator.name
    )


def _obstacles(
    runtime: Runtime,
    tx: Transaction,
    month: date | None,
    bills: pl.DataFrame,
    earlier: pl.DataFrame,
    *,
    early: bool,
) -> Iterator[RefusedError]:
    if tx.execute("SELECT EXISTS (SELECT FROM work)").scalar():
        yield RefusedError(503, "billing is behind, so the bills are not complete yet", retry_after_s=1)
    if reason := issuing.out_of_turn(month, bills, earlier):
        yield RefusedError(409, reason)
    elif month:
        for reason in issuing.not_final(month, bills, months.provisional_days(tx)):
            yield RefusedError(409, reason)
        if not early and (reason := issuing.too_early(month, bills, eastern_day(runtime.now(tx)))):
            yield RefusedError(409, reason)
