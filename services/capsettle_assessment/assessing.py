"""The second stage: from every resource's totals in an interval to the ratio and each seller's MW."""

from collections.abc import Collection
from dataclasses import replace
from datetime import datetime

import polars as pl

from capsettle.contracts.columns import Stage
from capsettle.contracts.frames import by_start
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalAssessed
from capsettle.contracts.tables import TABLES
from capsettle.rules.assess.assessment import Assessed, assess
from capsettle.rules.calendar import INSTANT, INTERVAL
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.store.work_queue import require_unblocked
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import store, work_items
from capsettle_assessment.measuring import SITE_ORDER, DeclaredHour

_INTERVAL_TABLES = [
    each for each in TABLES.values() if each.is_interval_data and Stage.ASSESS in each.affects
]
_MAX_ROWS = 60_000  # assessed at once, which bounds the memory


def _assess_hour(runtime: Runtime, tx: Transaction, batch: str, changes: Changes) -> None:
    require_unblocked(tx, work_items.MEASURE, batch)
    hour = DeclaredHour.load(tx, datetime.fromisoformat(batch))
    starts = work_items.intervals_to_assess(changes)
    # An interval that still lacks a shard is skipped. Measuring that shard enqueues the interval again.
    measured = store.load_fully_measured(tx, starts & hour.starts)
    final = {start: hour.final and measured_as_final for start, measured_as_final in measured.final.items()}

    earlier = snapshots.load_many(tx, IntervalAssessed, list(map(instant_key, starts)))
    # An interval that is no longer declared is published with no rows, which withdraws its results.
    withdrawn = {
        message.start: hour.final for message in earlier.values() if message.start not in hour.starts
    }
    assessed = assess_totals(runtime, tx, hour, list(final), measured.totals)
    ratios, sites = by_start(assessed.intervals), by_start(measured.worst_sites.sort(SITE_ORDER))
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
    runtime: Runtime, tx: Transaction, hour: DeclaredHour, starts: Collection[datetime], totals: pl.DataFrame
) -> Assessed:
    first = min(starts, default=hour.window.start)
    end = max(starts, default=first) + INTERVAL
    tables = {table.name: facts.load_window(tx, table, first, end) for table in _INTERVAL_TABLES}
    is_wanted = pl.col("start").is_in(pl.Series(list(starts), dtype=INSTANT).implode())
    declared = replace(hour.declared, pais=hour.declared.pais.filter(is_wanted))
    case = runtime.facts.reference(tx).case_with(tables)
    return assess(case, declared, hour.window, totals, runtime.settings.scope, final=hour.final)


def _intervals_at_once(runtime: Runtime, tx: Transaction) -> int:
    rows_per_interval = max(1, runtime.facts.reference(tx).case.commitments.height)
    return max(1, _MAX_ROWS // rows_per_interval)


ASSESSING = Calculation(work_items.ASSESS, _assess_hour, max_parts=_intervals_at_once)
