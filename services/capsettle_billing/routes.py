"""MW and dollars by interval, bills, the ledger and the stop-loss."""

from typing import Annotated

import polars as pl
from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.messages.results import IntervalPriced
from capsettle.rules.calendar import year_name
from capsettle.rules.frames import stack
from capsettle.rules.price.pricing import PRICED
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import Instant, Listing, Page, Span, matching, with_final
from capsettle.runtime.store import snapshots
from capsettle_billing import intervals, ledger, months, yearly
from capsettle_billing.stop_loss import YEAR_TOTALS, YearTotals

router = APIRouter(prefix="/v1", tags=["Results"])

_MOST_ENTRIES = 2_000_000
_STOP_LOSS = ("seller", "account", "uncapped_cents", "used_cents", "limit_cents")
# The column that says whose each row of a report is.
_REPORT_OWNERS = {
    "capacity": "participant",
    "tests": "seller",
    "frr_obligations": "seller",
    "replacement_requests": "seller",
}


@router.get("/performance", response_model=Page)
def list_performance(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    span: Span,
    seller: str | None = None,
    resource: str | None = None,
    kind: str | None = None,
) -> Response:
    """Each resource and seller in each interval. `no_data_mw` is what was expected of meters without data."""
    with runtime.database.transaction() as tx:
        found = [
            matching(matching(rows, seller=caller.participant), seller=seller, resource=resource, kind=kind)
            for rows in snapshots.rows_of(tx, IntervalPriced, "performance", *span.keys)
        ]
    return listing.answer("performance", stack(found, with_final(PRICED)))


@router.get("/performance/sellers", response_model=Page)
def list_performance_by_seller(
    runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span, seller: str | None = None
) -> Response:
    """The same, summed by seller and type. `measured` is the part that does not rest on missing data."""
    with runtime.database.transaction() as tx:
        rows = matching(intervals.by_seller(tx, *span.bounds), seller=caller.participant)
    return listing.answer("sellers", matching(rows, seller=seller).sort(intervals.SELLER_KEY))


@router.get("/bills", response_model=Page)
def list_bills(
    runtime: RuntimeDep, caller: Caller, listing: Listing, participant: str | None = None
) -> Response:
    """What each month's bill would be on today's data. A line is `final` once its event days are."""
    with runtime.database.transaction() as tx:
        rows = matching(months.current_bills(runtime, tx), participant=caller.participant)
    return listing.answer("bills", matching(rows, participant=participant))


@router.get("/ledger", response_model=Page)
def list_ledger(
    runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span, participant: str | None = None
) -> Response:
    """Every entry, in the order of posting. A `reversal` takes back part of an earlier amount."""
    if participant and caller.participant not in (None, participant):
        return listing.answer("ledger", ledger.POSTED.to_frame())
    asked = (*span.bounds, caller.participant or participant)
    with runtime.database.transaction() as tx:
        total = ledger.count(tx, *asked)
        if listing.format != "json" and total > _MOST_ENTRIES:
            raise RefusedError(422, f"that is {total:,} entries; name a participant, or a shorter time")
        page = (listing.offset, listing.limit) if listing.format == "json" else (0, _MOST_ENTRIES)
        rows = ledger.entries(tx, *asked, *page)
    if caller.participant:
        rows = rows.drop("entry", "correlation_ids")  # they tell of others' submissions
    return listing.answer("ledger", rows, total)


@router.get("/ledger/balances", response_model=Page)
def list_balances(
    runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span, participant: str | None = None
) -> Response:
    """What the entries add up to, for each interval, resource and line."""
    with runtime.database.transaction() as tx:
        rows = ledger.balances(tx, *span.bounds, caller.participant or participant)
    return listing.answer("balances", matching(rows, participant=participant).sort(pl.all()))


@router.get("/stop-loss", response_model=Page)
def list_stop_loss(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    seller: str | None = None,
    end: Annotated[Instant | None, Query(description="Leave out the charges from this time on.")] = None,
) -> Response:
    """Each Delivery Year's charges so far against the limit, for every account that has owed anything."""
    with runtime.database.transaction() as tx:
        years = tx.execute("SELECT year FROM stop_loss_years").scalars().all()
        found = [(year_name(year), YearTotals.load(tx, year).owing(tx, end)) for year in years]
    rows = pl.concat(
        rows.with_columns(delivery_year=pl.lit(name)) for name, rows in [("", YEAR_TOTALS.to_frame()), *found]
    )
    own = matching(matching(rows, seller=caller.participant), seller=seller)
    return listing.answer("stop-loss", own.select("delivery_year", *_STOP_LOSS).sort(pl.all()))


@router.get("/reports", response_model=Page)
def list_reports(runtime: RuntimeDep, caller: Caller, listing: Listing) -> Response:
    """The further result tables that have rows, such as `frr_obligations`."""
    names = [name for name, rows in _reports(runtime, caller).items() if rows.height]
    return listing.answer("reports", pl.DataFrame({"report": sorted(names)}, {"report": pl.String}))


@router.get("/reports/{report}", response_model=Page)
def get_report(runtime: RuntimeDep, caller: Caller, listing: Listing, report: str) -> Response:
    rows = _reports(runtime, caller).get(report)
    if rows is None or rows.is_empty():
        raise RefusedError(404, f"there is no report named {report!r} with any rows")
    return listing.answer(report, rows.sort(pl.all()))


def _reports(runtime: RuntimeDep, caller: Caller) -> dict[str, pl.DataFrame]:
    with runtime.database.transaction() as tx:
        tables = yearly.tables(runtime, tx)
    if caller.participant is None:
        return tables
    return {
        name: rows.filter(pl.col(_REPORT_OWNERS[name]) == caller.participant) for name, rows in tables.items()
    }
