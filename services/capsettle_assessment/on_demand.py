"""Results that are calculated on request, since storing them would take as much room as the readings."""

from collections.abc import Iterator
from datetime import datetime

import polars as pl

from capsettle.contracts.messages.emergency import declarations_of
from capsettle.contracts.ownership import counted, meter_owners
from capsettle.contracts.tables import READINGS
from capsettle.rules.calendar import HOUR, INTERVALS_PER_HOUR, eastern_day, floor_to
from capsettle.rules.explain.books import MegawattWorkings
from capsettle.rules.portfolio.meters import part_of
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import store
from capsettle_assessment.assessing import assess_totals
from capsettle_assessment.layout import Layout
from capsettle_assessment.measuring import DeclaredHour

_MAX_SITE_INTERVALS = 1_000_000


def measure_sites(
    tx: Transaction, reference: Reference, wanted: pl.DataFrame, start: datetime, end: datetime
) -> Iterator[pl.DataFrame]:
    """`SITES` with `final`, for the `wanted` rows of `Layout.routes` and the other sites of their groups."""
    declared = declarations_of(snapshots.declared_days(tx, eastern_day(start), eastern_day(end)))
    starts = {each for each in declared.starts() if start <= each < end}
    if wanted.height * len(starts) > _MAX_SITE_INTERVALS:
        raise RefusedError(
            422, "that is too many sites and intervals at once; name a resource, or a shorter time"
        )
    layout = Layout.of(reference)
    for shards in layout.chunks(set(wanted["shard"]), min(len(starts), INTERVALS_PER_HOUR)):
        groups = wanted.filter(pl.col("shard").is_in(shards))["group"].unique()
        case = part_of(reference.case, groups.to_list())
        meters = layout.routes.join(groups.to_frame(), on="group")
        for hour_start in sorted({floor_to(each, HOUR) for each in starts}):
            hour = DeclaredHour.load(tx, hour_start)
            readings = store.load_hour_readings(tx, hour_start, shards).join(meters, on="meter", how="semi")
            measured = hour.measure(tx, reference, case, shards, readings, starts & hour.starts)
            yield measured.site_detail().with_columns(final=hour.final)


def calculate_workings(runtime: Runtime, tx: Transaction, start: datetime, resource: str) -> MegawattWorkings:
    """An interval with all of one resource's intermediate columns, from which billing explains a charge."""
    reference, hour = runtime.facts.reference(tx), DeclaredHour.load(tx, start)
    routes = Layout.of(reference).routes
    own_routes = routes.filter(resource=resource)
    shards, groups = own_routes["shard"].unique().to_list(), own_routes["group"].unique().to_list()
    readings = store.load_hour_readings(tx, hour.window.start, shards).join(
        routes.filter(pl.col("group").is_in(groups)), on="meter", how="semi"
    )
    measured = hour.measure(tx, reference, part_of(reference.case, groups), shards, readings, [start])
    # Use the totals just measured, not the stored ones, so that they agree with the sites in the explanation.
    other_totals = store.load_totals(tx, start).filter(pl.col("resource") != resource)
    totals = pl.concat([other_totals, measured.totals.filter(resource=resource)])
    assessed = assess_totals(runtime, tx, hour, [start], totals)
    used = counted(readings.join(own_routes, on="meter", how="semi"), reference.derived(meter_owners))
    return MegawattWorkings.of(resource, measured, assessed, READINGS.conform(used))
