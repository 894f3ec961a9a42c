"""Listings of results: priced performance, bills, the ledger, the stop-loss, reports and exposure."""

import operator
from decimal import Decimal
from functools import reduce
from typing import Annotated

import polars as pl
from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalPriced
from capsettle.rules.billing.bills import BILLS
from capsettle.rules.calendar import INSTANT, day_of, delivery_year, eastern_day, year_name, year_of
from capsettle.rules.exact import EXACT
from capsettle.rules.frames import stack
from capsettle.rules.kinds import NON_PAI
from capsettle.rules.price.exposure import exposure, non_pai_costs
from capsettle.rules.price.pricing import LINES, PRICED
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import (
    Day,
    Instant,
    Listing,
    Span,
    matching,
    page_of,
    page_of_rows,
    row_model,
    with_final,
)
from capsettle.runtime.store import snapshots
from capsettle_billing import bills, stop_loss
from capsettle_billing.pricing import year_keys
from capsettle_billing.reports import REPORTS, load_reports
from capsettle_billing.store import intervals, journals

router = APIRouter(prefix="/v1", tags=["Results"])

_MAX_EXPORTED_ENTRIES = 2_000_000
# A participant does not get the columns that would reveal something of others' entries and submissions.
_PARTICIPANT_ENTRIES = pl.Schema(
    {
        name: dtype
        for name, dtype in journals.LISTED_ENTRIES.items()
        if name not in ("entry", "correlation_ids")
    }
)
_ENTRY_ROW = row_model("LedgerEntryRow", journals.LISTED_ENTRIES) | row_model(
    "ParticipantLedgerEntryRow", _PARTICIPANT_ENTRIES
)
_STOP_LOSS = pl.Schema(
    {
        **dict.fromkeys(("delivery_year", "seller", "account"), pl.String()),
        **dict.fromkeys(("uncapped_cents", "used_cents", "limit_cents"), pl.Int64()),
    }
)
_REPORT_NAMES = pl.Schema({"report": pl.String()})
_REPORT_ROW = reduce(
    operator.or_,
    (
        row_model(f"{name.title().replace('_', '')}ReportRow", report.schema)
        for name, report in REPORTS.items()
    ),
)
_EXPOSURE = pl.Schema(
    {
        **dict.fromkeys(("resource", "seller", "type"), pl.String()),
        **dict.fromkeys(("expected_mw", "shortfall_mw"), EXACT),
        **dict.fromkeys(("pai_hour_cents", "non_pai_hour_cents", "limit_cents", "charged_cents"), pl.Int64()),
        **dict.fromkeys(("pai_hours_to_stop_loss", "non_pai_hours_to_stop_loss"), EXACT),
    }
)
_NON_PAI_COST_KEY = {"start": INSTANT, "kind": pl.String(), "seller": pl.String(), "final": pl.Boolean()}
_NON_PAI_COSTS = pl.Schema(
    {**_NON_PAI_COST_KEY, **dict.fromkeys(("charge_cents", "measured_cents"), pl.Int64())}
)


@router.get("/performance", response_model=page_of("PricedPerformance", with_final(PRICED)))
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


@router.get("/performance/sellers", response_model=page_of("SellerPerformance", intervals.SELLERS))
def list_performance_by_seller(
    runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span, seller: str | None = None
) -> Response:
    """Performance summed by seller and type. `measured` is the part that does not rest on missing data."""
    with runtime.database.transaction() as tx:
        rows = matching(intervals.load_sellers(tx, *span.bounds), seller=caller.participant)
    return listing.answer("sellers", matching(rows, seller=seller).sort(intervals.SELLER_KEY))


@router.get("/bills", response_model=page_of("Bill", with_final(BILLS)))
def list_bills(
    runtime: RuntimeDep, caller: Caller, listing: Listing, participant: str | None = None
) -> Response:
    """What each month's bill would be on today's data. A line is `final` once its event days are."""
    with runtime.database.transaction() as tx:
        rows = matching(bills.current_bills(runtime, tx), participant=caller.participant)
    return listing.answer("bills", matching(rows, participant=participant))


@router.get("/ledger", response_model=page_of_rows("LedgerEntry", _ENTRY_ROW))
def list_ledger(
    runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span, participant: str | None = None
) -> Response:
    """Every entry, in the order posted. `posting` is its journal; a `reversal` lowers an earlier amount."""
    if participant and caller.participant not in (None, participant):
        return listing.answer("ledger", journals.LISTED_ENTRIES.to_frame())
    (start, end), participant = span.bounds, caller.participant or participant
    is_export = listing.format != "json"
    offset, limit = (0, _MAX_EXPORTED_ENTRIES) if is_export else (listing.offset, listing.limit)
    with runtime.database.transaction() as tx:
        total = journals.count_entries(tx, start, end, participant)
        if is_export and total > _MAX_EXPORTED_ENTRIES:
            raise RefusedError(422, f"that is {total:,} entries; name a participant, or a shorter time")
        rows = journals.load_entries(tx, start, end, participant, offset=offset, limit=limit)
    if caller.participant:
        rows = rows.select(_PARTICIPANT_ENTRIES.names())
    return listing.answer("ledger", rows, total)


@router.get("/ledger/balances", response_model=page_of("LedgerBalance", LINES))
def list_balances(
    runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span, participant: str | None = None
) -> Response:
    """What the entries add up to, for each interval, resource and line."""
    with runtime.database.transaction() as tx:
        rows = journals.load_balances(tx, *span.bounds, caller.participant or participant)
    return listing.answer("balances", matching(rows, participant=participant).sort(pl.all()))


@router.get("/stop-loss", response_model=page_of("StopLoss", _STOP_LOSS))
def list_stop_loss(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    seller: str | None = None,
    end: Annotated[Instant | None, Query(description="Leave out the charges from this time on.")] = None,
) -> Response:
    """Each Delivery Year's charges so far against the limit, for every account that has owed anything."""
    with runtime.database.transaction() as tx:
        years = [
            stop_loss.load_owing_accounts(tx, year, end).with_columns(delivery_year=pl.lit(year_name(year)))
            for year in intervals.list_priced_years(tx)
        ]
    visible = matching(stack(years, _STOP_LOSS), seller=caller.participant)
    return listing.answer("stop-loss", matching(visible, seller=seller).sort(pl.all()))


@router.get("/reports", response_model=page_of("ReportName", _REPORT_NAMES))
def list_reports(runtime: RuntimeDep, caller: Caller, listing: Listing) -> Response:
    """The reports that have any rows, such as `frr_obligations`."""
    with runtime.database.transaction() as tx:
        names = sorted(load_reports(runtime, tx, caller.participant))
    return listing.answer("reports", pl.DataFrame({"report": names}, _REPORT_NAMES))


@router.get("/reports/{report}", response_model=page_of_rows("Report", _REPORT_ROW))
def get_report(runtime: RuntimeDep, caller: Caller, listing: Listing, report: str) -> Response:
    with runtime.database.transaction() as tx:
        rows = load_reports(runtime, tx, caller.participant).get(report)
    if rows is None:
        raise RefusedError(404, f"there is no report named {report!r} with any rows")
    return listing.answer(report, rows.sort(pl.all()))


@router.get("/exposure", response_model=page_of("Exposure", _EXPOSURE))
def list_exposure(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    performance: Annotated[
        Decimal, Query(ge=0, le=100, decimal_places=6, description="The percentage of expected MW delivered.")
    ] = Decimal(0),
    balancing_ratio: Annotated[Decimal, Query(ge=0, le=1, decimal_places=6)] = Decimal(1),
    day: Annotated[Day | None, Query(description="By default, today.")] = None,
) -> Response:
    """What an hour would cost each resource, and how many such hours its stop-loss has room for."""
    with runtime.database.transaction() as tx:
        case, now = runtime.facts.reference(tx).case, runtime.now(tx)
        day = day or eastern_day(now)
        first, end = year_keys(delivery_year(day))
        so_far = snapshots.rows_of(tx, IntervalPriced, "performance", first, min(end, instant_key(now)))
        charged = stack([rows.filter(rows["charge_cents"] > 0) for rows in so_far], PRICED)
    rows = exposure(case, day, charged, performance=performance / 100, balancing_ratio=balancing_ratio)
    return listing.answer("exposure", matching(rows, seller=caller.participant))


@router.get("/exposure/non-pai", response_model=page_of("NonPaiCost", _NON_PAI_COSTS))
def list_non_pai_costs(
    runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span, seller: str | None = None
) -> Response:
    """What each seller's Non-PAI intervals cost before the stop-loss, or would cost if they were charged.

    Before 2028/2029 they carry no charge. `measured` is the part that does not rest on missing data.
    """
    with runtime.database.transaction() as tx:
        case = runtime.facts.reference(tx).case
        found = [
            matching(matching(rows, seller=caller.participant), seller=seller, kind=NON_PAI)
            for rows in snapshots.rows_of(tx, IntervalPriced, "performance", *span.keys)
        ]
    years = stack(found, with_final(PRICED)).group_by(year_of(day_of(pl.col("start"))).alias("year"))
    costs = [
        non_pai_costs(case, rows, year)
        .group_by(*_NON_PAI_COST_KEY)
        .agg(pl.col("charge_cents", "measured_cents").sum())
        for (year,), rows in years
    ]
    return listing.answer("non-pai-costs", stack(costs, _NON_PAI_COSTS).sort("start", "seller"))
