"""Issuing a month's bills."""

from datetime import datetime

from fastapi import APIRouter
from fastapi.responses import Response
from pydantic import BaseModel, ConfigDict, Field

from capsettle.rules.billing.issuing import counts
from capsettle.rules.calendar import EASTERN
from capsettle.runtime.http.access import Operator, RuntimeDep
from capsettle.runtime.http.listing import Listing, page_of
from capsettle_billing import bills
from capsettle_billing.routes.common import Month, month_or_none
from capsettle_billing.store import issued

router = APIRouter(prefix="/v1", tags=["Bills"])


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


@router.get("/issued-bills", response_model=page_of("IssuedBill", issued.ISSUES))
def list_issued_bills(runtime: RuntimeDep, listing: Listing) -> Response:
    with runtime.database.transaction() as tx:
        rows = issued.list_issues(tx)
    return listing.answer("issued-bills", rows)


@router.get("/issued-bills/next")
def get_next_bill(runtime: RuntimeDep, _: Operator) -> NextBill:
    month, refusals = bills.check_next_issue(runtime)
    return NextBill(
        bill_month=f"{month:%Y-%m}" if month else None, obstacles=list(dict.fromkeys(map(str, refusals)))
    )


@router.post("/issued-bills", status_code=201)
def issue_bills(runtime: RuntimeDep, operator: Operator, request: Issuing) -> Issued:
    """Every participant's bill for the month, with adjustments for what has changed. It cannot be undone."""
    month = month_or_none(request.bill_month)
    issue, lines = bills.issue_month(runtime, operator, month, early=request.early)
    return Issued(**counts(lines), issued_at=issue.issued_at.astimezone(EASTERN), issued_by=issue.issued_by)
