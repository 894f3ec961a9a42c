"""An interval with all of its working columns, for billing to explain a charge from."""

import base64

import polars as pl
from fastapi import APIRouter

from capsettle.contracts.frames import pack, unpack_all
from capsettle.contracts.ownership import counted, meter_owners
from capsettle.contracts.tables import READINGS
from capsettle.rules.explain.books import MegawattWorkings
from capsettle.rules.measure.measurement import TOTALS
from capsettle.rules.portfolio.meters import part_of
from capsettle.runtime.http.access import Operator, RuntimeDep
from capsettle.runtime.http.listing import Instant
from capsettle_assessment import batches
from capsettle_assessment.assessing import assess_totals
from capsettle_assessment.hours import Hour
from capsettle_assessment.layout import Layout

router = APIRouter(prefix="/internal", include_in_schema=False)

_TOTALS = "SELECT totals FROM measured WHERE start = %(start)s AND totals <> ''"


@router.get("/workings")
def workings(runtime: RuntimeDep, _: Operator, start: Instant, resource: str = "") -> dict[str, str]:
    """Each frame of `MegawattWorkings`, as a base64 Arrow stream."""
    with runtime.database.transaction() as tx:
        reference, hour = runtime.facts.reference(tx), Hour.load(tx, start)
        routes = Layout.of(reference).routes
        own = routes.filter(resource=resource)
        shards, groups = own["shard"].unique().to_list(), own["group"].unique().to_list()
        readings = batches.of_hour(tx, hour.window.start, shards).join(
            routes.filter(pl.col("group").is_in(groups)), on="meter", how="semi"
        )
        measured = hour.measure(tx, reference, part_of(reference.case, groups), shards, readings, [start])
        # The resource's totals are the ones just measured, so that its chain holds together.
        others = unpack_all((blob for (blob,) in tx.blobs(_TOTALS, start=start)), TOTALS).filter(
            pl.col("resource") != resource
        )
        totals = pl.concat([others, measured.totals.filter(resource=resource)])
        assessed = assess_totals(runtime, tx, hour, [start], totals)
    used = counted(readings.join(own, on="meter", how="semi"), reference.derived(meter_owners))
    found = MegawattWorkings.of(resource, measured, assessed, READINGS.conform(used))
    return {name: base64.b64encode(pack(rows)).decode() for name, rows in vars(found).items()}
