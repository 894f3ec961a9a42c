"""Participants: whoever a commitment, an obligation or a key names."""

import polars as pl
from fastapi import APIRouter
from fastapi.responses import Response

from capsettle.contracts.ownership import meter_owners
from capsettle.contracts.topics import intake_topic
from capsettle.runtime.http.access import Caller, RuntimeDep
from capsettle.runtime.http.listing import Listing, Page, matching
from capsettle_registry import keys

router = APIRouter(prefix="/v1", tags=["Access"])


@router.get("/participants", response_model=Page)
def list_participants(runtime: RuntimeDep, caller: Caller, listing: Listing) -> Response:
    """Each with how many resources, meters, obligations and keys it has, and its Kafka topic for readings."""
    with runtime.database.transaction() as tx:
        reference, holders = runtime.facts.reference(tx), keys.in_force(tx).values()
    case = reference.case
    named = {
        "resources": case.commitments.unique(["seller", "resource"])["seller"],
        "meters": reference.derived(meter_owners)["sender"],
        "obligations": case.obligations["lse"],
        "keys": pl.Series([holder.participant for holder in holders], dtype=pl.String).drop_nulls(),
    }
    mentions = pl.concat(
        names.to_frame("participant").with_columns(kind=pl.lit(kind)) for kind, names in named.items()
    )
    counts = ((pl.col("kind") == kind).sum().cast(pl.Int64).alias(kind) for kind in named)
    rows = (
        matching(mentions, participant=caller.participant)
        .group_by("participant")
        .agg(counts)
        .sort("participant")
    )
    topics = [f"{runtime.settings.namespace}.{intake_topic(name)}" for name in rows["participant"]]
    return listing.answer("participants", rows.with_columns(topic=pl.Series(topics, dtype=pl.String)))
