"""The notices that were sent, and those that are still queued."""

from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import Listing, page_of
from capsettle_alerting.store import deliveries
from capsettle_alerting.store.deliveries import DELIVERIES, DeliveryState

router = APIRouter(prefix="/v1/alerts/deliveries", tags=["Alerts"])


@router.get("", response_model=page_of("AlertDelivery", DELIVERIES))
def list_deliveries(
    runtime: RuntimeDep,
    caller: Caller,
    listing: Listing,
    destination: str | None = None,
    alert: str | None = None,
    state: DeliveryState | None = None,
) -> Response:
    """Newest first. A participant sees those to its own destinations."""
    with runtime.database.transaction() as tx:
        rows = deliveries.list_deliveries(
            tx, participant=caller.participant, destination=destination, alert_id=alert, state=state
        )
    return listing.answer("deliveries", rows)
