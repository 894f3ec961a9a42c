"""Tracks which PRD meters have data for a whole day.

PRD counts only with a complete day, so the one reading that completes a day changes every hour of it.
"""

from datetime import date

from capsettle.contracts.ownership import counted, meter_owners
from capsettle.rules.calendar import Window
from capsettle.rules.measure.loads import incomplete_meters
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import store, work_items


def _check_day(runtime: Runtime, tx: Transaction, batch: str, changes: Changes) -> None:
    day = date.fromisoformat(batch)
    window, changed = Window.of_day(day), set()
    for shard in work_items.changed_shards(changes):
        if store.save_complete_meters(tx, day, shard, _complete_meters(runtime, tx, window, shard)):
            changed.add(shard)
    if changed:
        # Every hour, not only those declared so far: another worker may be storing a declaration right now.
        work_items.enqueue_measure_hours(tx, window.hours(), changed)


def _complete_meters(runtime: Runtime, tx: Transaction, day: Window, shard: int) -> list[str]:
    readings = store.load_prd_day_readings(tx, day, [shard])
    if readings.is_empty():
        return []
    rows = counted(readings, runtime.facts.reference(tx).derived(meter_owners))
    reporting = rows["meter"].unique()
    return sorted(set(reporting) - set(incomplete_meters(rows, reporting, day)))


COMPLETENESS = Calculation(work_items.COMPLETENESS, _check_day)
