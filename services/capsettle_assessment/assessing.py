"""The second stage: from every resource's totals in an interval to the ratio and each seller's MW."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime

import polars as pl

from capsettle.contracts.columns import Stage
from capsettle.contracts.frames import by_start, unpack_all
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import WORST_SITES, IntervalAssessed
from capsettle.contracts.shards import SHARDS
from capsettle.contracts.tables import TABLES
from capsettle.rules.assess.assessment import Assessed, assess
from capsettle.rules.calendar import INSTANT, INTERVAL
from capsettle.rules.measure.measurement import TOTALS
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.store.work_queue import require_unblocked
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import marks
from capsettle_assessment.hours import Hour
from capsettle_assessment.measuring import SITE_ORDER

_INTERVAL_TABLES = [
    each for each in TABLES.values() if each.is_interval_data and Stage.ASSESS in each.affects
]
_MOST_ROWS = 60_000  # assessed at once, which bounds the memory
# An interval waits for its last shard, which asks for it again.
_MEASURED = f"""
    SELECT start, bool_and(final), array_agg(totals), array_agg(worst_sites) FROM measured
    WHERE start = ANY(%(starts)s::timestamptz[]) GROUP BY start HAVING count(*) = {SHARDS}
"""


def _assess(runtime: Runtime, tx: Transaction, batch: str, units: Changes) -> None:
    require_unblocked(tx, marks.MEASURE, batch)
    hour = Hour.load(tx, datetime.fromisoformat(batch))
    asked = {datetime.fromisoformat(unit) for unit in units}
    found = tx.blobs(_MEASURED, starts=list(asked & hour.starts))
    final = {start: hour.final and measured_final for start, measured_final, *_ in found}
    totals = unpack_all((blob for _, _, blobs, _ in found for blob in blobs if blob), TOTALS)
    worst = unpack_all((blob for *_, blobs in found for blob in blobs if blob), WORST_SITES)

    earlier = snapshots.load_many(tx, IntervalAssessed, list(units))
    withdrawn = {
        message.start: hour.final for message in earlier.values() if message.start not in hour.starts
    }
    assessed = assess_totals(runtime, tx, hour, list(final), totals)
    ratios, sites = by_start(assessed.intervals), by_start(worst.sort(SITE_ORDER))
    performance = by_start(assessed.performance.sort("kind", "resource", "seller"))
    unassessed = by_start(assessed.unassessed.sort("resource", "flags"))
    revision = tx.revision()
    for start, is_final in sorted((final | withdrawn).items()):
        message = IntervalAssessed(
            revision=revision,
            start=start,
            final=is_final,
            ratio=ratios[start],
            performance=performance[start],
            unassessed=unassessed[start],
            worst_sites=sites[start],
        )
        snapshots.publish_if_changed(tx, message, earlier.get(instant_key(start)))


def assess_totals(
    runtime: Runtime, tx: Transaction, hour: Hour, starts: Collection[datetime], totals: pl.DataFrame
) -> Assessed:
    first = min(starts, default=hour.window.start)
    end = max(starts, default=first) + INTERVAL
    tables = {table.name: facts.load_window(tx, table, first, end) for table in _INTERVAL_TABLES}
    is_asked = pl.col("start").is_in(pl.Series(list(starts), dtype=INSTANT).implode())
    declared = replace(hour.declared, pais=hour.declared.pais.filter(is_asked))
    case = runtime.facts.reference(tx).case_with(tables)
    return assess(case, declared, hour.window, totals, runtime.settings.scope, final=hour.final)


def _intervals_at_once(runtime: Runtime, tx: Transaction) -> int:
    return _MOST_ROWS // max(1, runtime.facts.reference(tx).case.commitments.height) or 1


ASSESSING = Calculation(marks.ASSESS, _assess, _intervals_at_once)
