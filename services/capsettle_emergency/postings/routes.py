"""What PJM has posted, drills included."""

from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import Listing, Page, Span
from capsettle_emergency.postings.taking import stored

router = APIRouter(prefix="/v1", tags=["Events"])


@router.get("/postings", response_model=Page)
def list_postings(runtime: RuntimeDep, _: Caller, listing: Listing, span: Span) -> Response:
    """A row for each posting of the feed and region. `effect` is `action`, `drill`, `none` or `unknown`."""
    start, end = span.bounds
    with runtime.database.transaction() as tx:
        rows = stored(tx, 'start < %(end)s AND ("end" IS NULL OR "end" >= %(start)s)', start=start, end=end)
    return listing.answer("postings", rows.sort("start", "key", "region").drop("key"))
