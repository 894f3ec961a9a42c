"""Readings, what is still owed, and the baselines drawn from them."""

from datetime import date
from typing import Annotated, Literal

from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.messages.metering import BaselinesCalculated
from capsettle.contracts.periods import OneDay
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import READINGS
from capsettle.contracts.visibility import SellersOf
from capsettle.rules.frames import stack
from capsettle.rules.kinds import ReadingSource
from capsettle.rules.measure.baseline import BASELINE_REPORT
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import UPLOAD_SCHEMA, Caller, RuntimeDep, writer_of
from capsettle.runtime.http.listing import Day, Listing, Span, matching, page_of
from capsettle.runtime.http.previews import PREVIEWABLE
from capsettle.runtime.http.uploads import UploadDep
from capsettle.runtime.status import admit
from capsettle.runtime.store import snapshots
from capsettle_metering import coverage, history, ingest

router = APIRouter(prefix="/v1", tags=["Meter data"])


@router.post("/readings", openapi_extra=UPLOAD_SCHEMA, dependencies=[writer_of(READINGS), PREVIEWABLE])
def submit_readings(runtime: RuntimeDep, sender: Caller, upload: UploadDep) -> Receipt:
    """The highest version of a reading counts. One sent without a version is numbered on acceptance."""
    admit(runtime)
    parsed, submission = upload.read(READINGS), upload.submission(sender, READINGS)
    return runtime.database.run(lambda tx: ingest.ingest_readings(runtime, tx, submission, parsed))


@router.get("/readings", response_model=page_of("ReadingVersion", history.READING_VERSIONS))
def list_readings(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    span: Span,
    meter: str | None = None,
    versions: Annotated[
        Literal["counted", "all"], Query(description="`all` adds replaced versions, and held readings.")
    ] = "counted",
) -> Response:
    """Readings, with who sent each and when."""
    with runtime.database.transaction() as tx:
        reference = runtime.facts.reference(tx)
        rows = history.visible_versions(tx, reference, caller.participant, meter, *span.bounds)
    return listing.answer("readings", rows if versions == "all" else rows.filter("counts"))


@router.get("/coverage", response_model=page_of("Coverage", coverage.COVERAGE))
def list_coverage(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    day: Annotated[
        Day | None, Query(description="By default, every event day that is still provisional.")
    ] = None,
    source: Annotated[
        ReadingSource | None, Query(description="Count only this source's readings. By default, any count.")
    ] = None,
) -> Response:
    """Each meter's missing hours of an event day, and when they are due."""
    with runtime.database.transaction() as tx:
        reference, now = runtime.facts.reference(tx), runtime.now(tx)
        days = [each for each in snapshots.declared_days(tx, day, day) if day or not each.final]
        if day and not days:
            raise RefusedError(404, f"{day} is not an event day")
        rows = stack(
            [coverage.owed_data(tx, reference, each, now, source) for each in days], coverage.COVERAGE
        )
    own = matching(rows, seller=caller.participant)
    return listing.answer("coverage", own.sort("day", "seller", "resource", "meter"))


@router.get("/baselines", response_model=page_of("Baseline", BASELINE_REPORT))
def list_baselines(
    runtime: RuntimeDep, caller: Caller, listing: Listing, day: date | None = None, meter: str | None = None
) -> Response:
    """How each estimated comparison load was found: the method, the days used and the RRMSE."""
    with runtime.database.transaction() as tx:
        case = runtime.facts.reference(tx).case
        reports = [each.report for each in snapshots.between(tx, BaselinesCalculated)]
    rows = matching(stack(reports, BASELINE_REPORT).unique(), day=day, meter=meter)
    rows = SellersOf("meter").visible_rows(rows, case, caller.participant, OneDay("day"))
    return listing.answer("baselines", rows.sort("day", "meter"))
