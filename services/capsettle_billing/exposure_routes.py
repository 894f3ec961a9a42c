"""What an event would cost from here on."""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Query
from fastapi.responses import Response

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalPriced
from capsettle.rules.calendar import delivery_year, eastern_day
from capsettle.rules.frames import stack
from capsettle.rules.price.exposure import exposure
from capsettle.rules.price.pricing import PRICED
from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import Day, Listing, Page, matching
from capsettle.runtime.store import snapshots
from capsettle_billing.pricing import year_keys

router = APIRouter(prefix="/v1", tags=["Results"])


@router.get("/exposure", response_model=Page)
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
