"""Site-level results, measured on request: keeping them would take as much room as the readings."""

from collections.abc import Iterator
from datetime import datetime

import polars as pl

from capsettle.contracts.messages.emergency import declarations_of
from capsettle.rules.calendar import HOUR, eastern_day, floor_to
from capsettle.rules.measure.measurement import Measured
from capsettle.rules.portfolio.meters import part_of
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.store import snapshots
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import batches
from capsettle_assessment.hours import Hour
from capsettle_assessment.layout import Layout

_MOST_SITE_INTERVALS = 1_000_000


def measured_now(
    tx: Transaction, reference: Reference, wanted: pl.DataFrame, start: datetime, end: datetime
) -> Iterator[tuple[Hour, Measured]]:
    """For the `wanted` rows of `Layout.routes`, and whatever is measured with them."""
    declared = declarations_of(snapshots.declared_days(tx, eastern_day(start), eastern_day(end)))
    starts = {each for each in declared.starts() if start <= each < end}
    if wanted.height * len(starts) > _MOST_SITE_INTERVALS:
        raise RefusedError(
            422, "that is too many sites and intervals at once; name a resource, or a shorter time"
        )
    layout = Layout.of(reference)
    for shards in layout.in_portions(set(wanted["shard"]), min(len(starts), 12)):
        groups = wanted.filter(pl.col("shard").is_in(shards))["group"].unique()
        part, meters = (
            part_of(reference.case, groups.to_list()),
            layout.routes.join(groups.to_frame(), on="group"),
        )
        for begins in sorted({floor_to(each, HOUR) for each in starts}) if shards else ():
            hour = Hour.load(tx, begins)
            readings = batches.of_hour(tx, begins, shards).join(meters, on="meter", how="semi")
            yield hour, hour.measure(tx, reference, part, shards, readings, starts & hour.starts)
