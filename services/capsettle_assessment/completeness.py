"""PRD needs data for the whole day, so one reading can change every hour. This finds out when it does."""

from collections.abc import Collection
from datetime import date

from capsettle.contracts.ownership import counted, meter_owners
from capsettle.rules.calendar import Window
from capsettle.rules.measure.loads import incomplete_meters
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import batches, marks

_KEEP = """
    INSERT INTO complete_meters AS kept VALUES (:day, :shard, :meters)
    ON CONFLICT (day, shard) DO UPDATE SET meters = excluded.meters WHERE kept.meters <> excluded.meters
"""


def shards_with_any(tx: Transaction, day: date, shards: Collection[int]) -> list[int]:
    sql = "SELECT shard FROM complete_meters WHERE day = :day AND shard = ANY(:shards)"
    return list(tx.execute(sql, day=day, shards=list(shards)).scalars())


def _check(runtime: Runtime, tx: Transaction, batch: str, units: Changes) -> None:
    day, changed = date.fromisoformat(batch), set()
    window = Window.of_day(day)
    for shard in map(int, units):
        readings = batches.of_prd_day(tx, window, [shard])
        meters = []
        if not readings.is_empty():
            owners = runtime.facts.reference(tx).derived(meter_owners)
            rows = counted(readings, owners)
            reporting = rows["meter"].unique()
            meters = sorted(set(reporting) - set(incomplete_meters(rows, reporting, window)))
        sql = _KEEP if meters else "DELETE FROM complete_meters WHERE day = :day AND shard = :shard"
        if tx.execute(sql, day=day, shard=shard, meters=meters).rowcount:
            changed.add(shard)
    if changed:
        # Every hour, not only those declared so far: a declaration may be on its way in another worker.
        marks.measure_hours(tx, window.hours(), changed)


COMPLETENESS = Calculation(marks.COMPLETE, _check)
