"""Balancing Ratios, sites, and resources that could not be assessed."""

from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.contracts.messages.results import WORST_SITES, IntervalAssessed
from capsettle.contracts.periods import Always, Interval
from capsettle.contracts.visibility import SellersOf
from capsettle.rules.assess.assessment import INTERVALS, UNASSESSED
from capsettle.rules.frames import stack
from capsettle.rules.measure.measurement import SITES
from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import Listing, Page, Span, matching, with_final
from capsettle.runtime.store import snapshots
from capsettle_assessment.layout import Layout
from capsettle_assessment.sites import measured_now

router = APIRouter(prefix="/v1", tags=["Results"])

_SELLERS = SellersOf("resource")


@router.get("/intervals", response_model=Page)
def list_intervals(runtime: RuntimeDep, listing: Listing, span: Span) -> Response:
    """Each Performance Assessment Interval, with its Balancing Ratio."""
    with runtime.database.transaction() as tx:
        found = list(snapshots.rows_of(tx, IntervalAssessed, "ratio", *span.keys))
    return listing.answer("intervals", stack(found, with_final(INTERVALS)))


@router.get("/unassessed", response_model=Page)
def list_unassessed(runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span) -> Response:
    """Resources that were called and have no performance row, for want of a price or of a seller."""
    with runtime.database.transaction() as tx:
        found = list(snapshots.rows_of(tx, IntervalAssessed, "unassessed", *span.keys))
        case = runtime.facts.reference(tx).case
    rows = stack(found, with_final(UNASSESSED))
    return listing.answer("unassessed", _SELLERS.visible_rows(rows, case, caller.participant, Interval()))


@router.get("/sites/worst", response_model=Page)
def list_worst_sites(runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span) -> Response:
    """Each resource's ten shortest sites and its ten largest without data, of `peers` in that state.

    These are kept, so they cost far less than `/sites`.
    """
    with runtime.database.transaction() as tx:
        found = list(snapshots.rows_of(tx, IntervalAssessed, "worst_sites", *span.keys))
        case = runtime.facts.reference(tx).case
    rows = stack(found, with_final(WORST_SITES))
    return listing.answer("sites", _SELLERS.visible_rows(rows, case, caller.participant, Interval()))


@router.get("/sites", response_model=Page)
def list_sites(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    span: Span,
    seller: str | None = None,
    resource: str | None = None,
    registration: str | None = None,
    meter: str | None = None,
) -> Response:
    """Each measured site in each interval: its load, its level, its reduction, and how far short it is."""
    with runtime.database.transaction() as tx:
        reference = runtime.facts.reference(tx)
        case = reference.case

        viewer = caller.participant or seller
        if seller and caller.participant not in (None, seller):
            return listing.answer("sites", with_final(SITES).to_frame())
        registered = matching(case.registrations, resource=resource, registration=registration, meter=meter)
        wanted = _SELLERS.visible_rows(
            Layout.of(reference).routes.join(registered, on="meter", how="semi"), case, viewer, Always()
        )
        found = [
            _SELLERS.visible_rows(measured.site_detail(), case, viewer, Interval()).with_columns(
                final=hour.final
            )
            for hour, measured in measured_now(tx, reference, wanted, *span.bounds)
        ]
    rows = matching(
        stack(found, with_final(SITES)), resource=resource, registration=registration, meter=meter
    )
    return listing.answer("sites", rows.sort("start", "resource", "registration", "meter"))
