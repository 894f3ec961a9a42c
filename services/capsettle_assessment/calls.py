"""Which registrations were assessed in events, and how they did in tests. Billing needs both for the year.

Only a test's rows change with the readings, so an event's are announced once or twice an hour.
"""

from collections.abc import Collection, Sequence
from datetime import datetime

from capsettle.contracts.frames import unpack_all
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import RegistrationsCalled
from capsettle.rules.calendar import Window
from capsettle.rules.measure.dr_tests import CALLS, compact_calls
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction

_KEEP = """
    INSERT INTO called AS kept
    SELECT * FROM unnest(%(starts)s::timestamptz[], %(shards)s::smallint[], %(calls)b::bytea[])
    ON CONFLICT (start, shard) DO UPDATE SET calls = excluded.calls WHERE kept.calls <> excluded.calls
    RETURNING start
"""
_FORGET = """
    DELETE FROM called WHERE start >= :start AND start < :end AND shard = ANY(:shards)
        AND start <> ALL(CAST(:declared AS timestamptz[]))
"""
_OF_HOUR = "SELECT calls FROM called WHERE start >= %(start)s AND start < %(end)s AND calls <> ''"


def keep(tx: Transaction, hour: Window, cells: Sequence[tuple[datetime, int]], packed: list[bytes]) -> None:
    """`packed` has the `CALLS` of each interval and shard in `cells`."""
    starts, shards = map(list, zip(*cells, strict=True))
    if tx.blobs(_KEEP, starts=starts, shards=shards, calls=packed):
        _mark(tx, hour)


def forget_all_but(tx: Transaction, hour: Window, shards: list[int], declared: Collection[datetime]) -> None:
    if tx.execute(_FORGET, start=hour.start, end=hour.end, shards=shards, declared=list(declared)).rowcount:
        _mark(tx, hour)


def _mark(tx: Transaction, hour: Window) -> None:
    tx.mark(CALLING.kind, [(instant_key(hour.start), "", "")])


def _announce(_: Runtime, tx: Transaction, batch: str, __: Changes) -> None:
    hour = Window.of_hour(datetime.fromisoformat(batch))
    rows = unpack_all((blob for (blob,) in tx.blobs(_OF_HOUR, start=hour.start, end=hour.end)), CALLS)
    earlier = snapshots.load(tx, RegistrationsCalled, batch)
    if earlier or rows.height:
        message = RegistrationsCalled(revision=tx.revision(), hour=hour.start, calls=compact_calls(rows))
        snapshots.publish_if_changed(tx, message, earlier)


CALLING = Calculation("calls", _announce)
