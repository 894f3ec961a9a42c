"""Asking for work. Each stage takes an hour at a time."""

from collections.abc import Collection, Iterable
from datetime import date, datetime

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.shards import SHARDS
from capsettle.rules.calendar import HOUR, floor_to
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction

MEASURE, ASSESS, COMPLETE = "measure", "assess", "complete"
ALL_SHARDS = frozenset(range(SHARDS))
WHOLE_HOUR = ""


def measure_hours(tx: Transaction, hours: Iterable[datetime], shards: Collection[int]) -> None:
    keys = map(instant_key, sorted(hours))
    tx.mark(MEASURE, ((key, str(shard), WHOLE_HOUR) for key in keys for shard in sorted(shards)))


def measure_intervals(tx: Transaction, starts: Iterable[datetime], shards: Collection[int]) -> None:
    keys = map(_keys, sorted(starts))
    tx.mark(MEASURE, ((hour, str(shard), start) for hour, start in keys for shard in sorted(shards)))


def assess(tx: Transaction, starts: Iterable[datetime]) -> None:
    tx.mark(ASSESS, ((*_keys(start), "") for start in sorted(starts)))


def check_complete(tx: Transaction, days: Iterable[date], shards: Collection[int]) -> None:
    tx.mark(COMPLETE, ((str(day), str(shard), "") for day in days for shard in sorted(shards)))


def live_batches(runtime: Runtime, tx: Transaction) -> list[str]:
    return list(map(instant_key, runtime.live_hours(tx)))


def _keys(start: datetime) -> tuple[str, str]:
    return instant_key(floor_to(start, HOUR)), instant_key(start)
