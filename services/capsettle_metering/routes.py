"""Readings, what is still owed, and the baselines drawn from them."""

from datetime import date
from typing import Annotated, Literal

import polars as pl
from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.messages.metering import BaselinesCalculated
from capsettle.contracts.ownership import meter_owners, owned, visible
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import READINGS
from capsettle.rules.calendar import EASTERN_ZONE
from capsettle.rules.frames import stack
from capsettle.rules.measure.baseline import BASELINE_REPORT
from capsettle.runtime import snapshots
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import UPLOAD_SCHEMA, Caller, Running, Writer
from capsettle.runtime.http.intake import Sent
from capsettle.runtime.http.listing import Day, Listing, Page, Span, matching
from capsettle.runtime.status import admit
from capsettle_metering import coverage, history, intake

router = APIRouter(prefix="/v1", tags=["Meter data"])


@router.post("/readings", openapi_extra=UPLOAD_SCHEMA)
def submit_readings(runtime: Running, sender: Writer, sent: Sent) -> Receipt:
    """The highest version of a reading counts. One sent without a version is numbered on acceptance."""
    admit(runtime)
    parsed, submission = sent.read(READINGS), sent.submission(sender, READINGS)
    return runtime.database.run(lambda tx: intake.accept(runtime, tx, submission, parsed))


@router.get("/readings", response_model=Page)
def list_readings(
    runtime: Running,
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
        owners = runtime.facts.reference(tx).derived(meter_owners)
        rows = history.versions(tx, owners, caller.participant, meter, *span.bounds)
    return listing.answer("readings", rows if versions == "all" else rows.filter("counts"))


@router.get("/coverage", response_model=Page)
def list_coverage(
    runtime: Running,
    caller: Caller,
    listing: Listing,
    day: Annotated[
        Day | None, Query(description="By default, every event day that is still provisional.")
    ] = None,
) -> Response:
    """Each meter's missing hours of an event day, and when they are due."""
    with runtime.database.transaction() as tx:
        reference, now = runtime.facts.reference(tx), runtime.now(tx)
        days = [each for each in snapshots.declared_days(tx, day, day) if day or not each.final]
        if day and not days:
            raise RefusedError(404, f"{day} is not an event day")
        rows = stack([coverage.owed(tx, reference, each, now) for each in days], coverage.COVERAGE)
    own = visible(rows, reference.case, caller.participant)
    return listing.answer("coverage", own.sort("day", "seller", "resource", "meter"))


@router.get("/baselines", response_model=Page)
def list_baselines(
    runtime: Running, caller: Caller, listing: Listing, day: date | None = None, meter: str | None = None
) -> Response:
    """How each estimated comparison load was found: the method, the days used and the RRMSE."""
    with runtime.database.transaction() as tx:
        owners = runtime.facts.reference(tx).derived(meter_owners)
        reports = [each.report for each in snapshots.between(tx, BaselinesCalculated)]
    rows = matching(stack(reports, BASELINE_REPORT).unique(), day=day, meter=meter)
    if caller.participant:
        start = pl.col("day").cast(pl.Datetime).dt.replace_time_zone(EASTERN_ZONE)
        dated = rows.with_columns(start=start, viewer=pl.lit(caller.participant))
        rows = owned(dated, owners, "viewer").select(rows.columns)
    return listing.answer("baselines", rows.sort("day", "meter"))
