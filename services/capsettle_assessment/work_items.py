"""How each of assessment's calculations is enqueued, and how it reads its work items back.

| Kind           | Batch        | Part        | Detail                       |
|----------------|--------------|-------------|------------------------------|
| `COMPLETENESS` | a day        | a shard     |                              |
| `MEASURE`      | a clock hour | a shard     | an interval, or `WHOLE_HOUR` |
| `ASSESS`       | a clock hour | an interval |                              |
| `CALLED`       | a clock hour |             |                              |
"""

from collections.abc import Collection, Iterable
from datetime import date, datetime

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.shards import SHARDS
from capsettle.rules.calendar import HOUR, floor_to
from capsettle.runtime.service import Changes, Runtime
from capsettle.runtime.transaction import WHOLE, Transaction, WorkItem

COMPLETENESS, MEASURE, ASSESS, CALLED = "complete", "measure", "assess", "calls"
ALL_SHARDS = frozenset(range(SHARDS))
WHOLE_HOUR = WHOLE


def enqueue_completeness(tx: Transaction, days: Iterable[date], shards: Collection[int]) -> None:
    tx.enqueue(COMPLETENESS, (WorkItem(str(day), str(shard)) for day in days for shard in sorted(shards)))


def enqueue_measure_hours(tx: Transaction, hours: Iterable[datetime], shards: Collection[int]) -> None:
    keys = map(instant_key, sorted(hours))
    tx.enqueue(MEASURE, (WorkItem(hour, str(shard), WHOLE_HOUR) for hour in keys for shard in sorted(shards)))


def enqueue_measure_intervals(tx: Transaction, starts: Iterable[datetime], shards: Collection[int]) -> None:
    keys = ((_hour_key(start), instant_key(start)) for start in sorted(starts))
    tx.enqueue(
        MEASURE, (WorkItem(hour, str(shard), start) for hour, start in keys for shard in sorted(shards))
    )


def enqueue_assess(tx: Transaction, starts: Iterable[datetime]) -> None:
    tx.enqueue(ASSESS, (WorkItem(_hour_key(start), instant_key(start)) for start in sorted(starts)))


def enqueue_called(tx: Transaction, hour: datetime) -> None:
    tx.enqueue(CALLED, [WorkItem(instant_key(hour))])


def changed_shards(changes: Changes) -> list[int]:
    """From the items of `COMPLETENESS` or `MEASURE`."""
    return list(map(int, changes))


def groups_to_measure(changes: Changes) -> list[tuple[list[int], set[datetime] | None]]:
    """The shards of `MEASURE`'s items, each group with its intervals, or with `None` for the whole hour.

    Shards that need only some intervals form one group, even if the intervals differ: another call of the
    rules costs more than a few extra rows.
    """
    whole = [part for part, details in changes.items() if WHOLE_HOUR in details]
    partial = [part for part in changes if part not in whole]
    starts = {datetime.fromisoformat(detail) for part in partial for detail in changes[part]}
    groups = ((whole, None), (partial, starts))
    return [(list(map(int, parts)), intervals) for parts, intervals in groups if parts]


def intervals_to_assess(changes: Changes) -> set[datetime]:
    return set(map(datetime.fromisoformat, changes))


def live_batches(runtime: Runtime, tx: Transaction) -> list[str]:
    return list(map(instant_key, runtime.live_hours(tx)))


def _hour_key(start: datetime) -> str:
    return instant_key(floor_to(start, HOUR))
