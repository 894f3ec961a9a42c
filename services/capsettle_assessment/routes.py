"""Balancing Ratios, sites, resources that could not be assessed, and the workings for billing."""

import base64

from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.contracts.frames import pack
from capsettle.contracts.messages.results import WORST_SITES, IntervalAssessed
from capsettle.contracts.periods import Always, Interval
from capsettle.contracts.visibility import SellersOf
from capsettle.rules.assess.assessment import INTERVALS, UNASSESSED
from capsettle.rules.frames import stack
from capsettle.rules.measure.measurement import SITES
from capsettle.runtime.http.access import Caller, Operator, RuntimeDep
from capsettle.runtime.http.listing import Instant, Listing, Span, matching, page_of, with_final
from capsettle.runtime.store import snapshots
from capsettle_assessment import on_demand
from capsettle_assessment.layout import Layout

router = APIRouter(prefix="/v1", tags=["Results"])
internal_router = APIRouter(prefix="/internal", include_in_schema=False)

_SELLERS = SellersOf("resource")
_NO_RESOURCE = ""  # the workings of the interval alone


@router.get("/intervals", response_model=page_of("Interval", with_final(INTERVALS)))
def list_intervals(runtime: RuntimeDep, listing: Listing, span: Span) -> Response:
    """Each Performance Assessment Interval, with its Balancing Ratio."""
    with runtime.database.transaction() as tx:
        found = list(snapshots.rows_of(tx, IntervalAssessed, "ratio", *span.keys))
    return listing.answer("intervals", stack(found, with_final(INTERVALS)))


@router.get("/unassessed", response_model=page_of("UnassessedResource", with_final(UNASSESSED)))
def list_unassessed(runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span) -> Response:
    """Resources that were called and have no performance row, for want of a price or of a seller."""
    with runtime.database.transaction() as tx:
        found = list(snapshots.rows_of(tx, IntervalAssessed, "unassessed", *span.keys))
        case = runtime.facts.reference(tx).case
    rows = stack(found, with_final(UNASSESSED))
    return listing.answer("unassessed", _SELLERS.visible_rows(rows, case, caller.participant, Interval()))


@router.get("/sites/worst", response_model=page_of("WorstSite", with_final(WORST_SITES)))
def list_worst_sites(runtime: RuntimeDep, caller: Caller, listing: Listing, span: Span) -> Response:
    """Each resource's ten shortest sites and its ten largest without data, of `peers` in that state.

    These are stored, so they cost far less than `/sites`.
    """
    with runtime.database.transaction() as tx:
        found = list(snapshots.rows_of(tx, IntervalAssessed, "worst_sites", *span.keys))
        case = runtime.facts.reference(tx).case
    rows = stack(found, with_final(WORST_SITES))
    return listing.answer("sites", _SELLERS.visible_rows(rows, case, caller.participant, Interval()))


@router.get("/sites", response_model=page_of("Site", with_final(SITES)))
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
            _SELLERS.visible_rows(sites, case, viewer, Interval())
            for sites in on_demand.measure_sites(tx, reference, wanted, *span.bounds)
        ]
    rows = matching(
        stack(found, with_final(SITES)), resource=resource, registration=registration, meter=meter
    )
    return listing.answer("sites", rows.sort("start", "resource", "registration", "meter"))


@internal_router.get("/workings")
def workings(
    runtime: RuntimeDep, _: Operator, start: Instant, resource: str = _NO_RESOURCE
) -> dict[str, str]:
    """Each frame of `MegawattWorkings`, as a base64 Arrow stream."""
    with runtime.database.transaction() as tx:
        frames = on_demand.calculate_workings(runtime, tx, start, resource)
    return {name: base64.b64encode(pack(rows)).decode() for name, rows in vars(frames).items()}
