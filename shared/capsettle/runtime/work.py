"""Runs the recalculations that handlers have enqueued, shared among a service's workers."""

import time
from collections import defaultdict

from capsettle.contracts.messages.base import Trace
from capsettle.rules.parameters import MissingParameterError
from capsettle.runtime import metrics
from capsettle.runtime.database import is_outage, is_race
from capsettle.runtime.errors import BlockedError
from capsettle.runtime.inbox import FAILURES, reason_for
from capsettle.runtime.logs import log, tracing
from capsettle.runtime.service import Calculation, Runtime
from capsettle.runtime.store import work_queue
from capsettle.runtime.store.work_queue import QueuedItem
from capsettle.runtime.transaction import Transaction

# Live batches go first, but not for ever: meters that report one by one keep the live hour busy throughout an
# event, and a correction to an earlier hour must not wait for the event to end.
_MOST_LIVE_IN_A_ROW = 8


class Worker:
    """Takes the oldest batch, except that a live hour's goes ahead of it."""

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self._calculations = {each.kind: each for each in runtime.service.calculations}
        self._live_in_a_row = 0

    def run_some(self) -> bool:
        """Runs off the event loop. Returns whether there was anything to do."""
        runtime, live_batches = self._runtime, self._runtime.service.live_batches
        with runtime.database.transaction() as tx:
            may_overtake = self._live_in_a_row < _MOST_LIVE_IN_A_ROW
            live = live_batches(runtime, tx) if live_batches and may_overtake else []
            for kind, batch in work_queue.next_batches(tx, list(self._calculations), live):
                calculation = self._calculations[kind]
                if items := work_queue.claim(tx, kind, batch, calculation.max_parts(runtime, tx)):
                    self._live_in_a_row = self._live_in_a_row + 1 if batch in live else 0
                    _run(runtime, tx, calculation, batch, items)
                    return True
        self._live_in_a_row = 0
        return False


def _run(
    runtime: Runtime, tx: Transaction, calculation: Calculation, batch: str, items: list[QueuedItem]
) -> None:
    changes = defaultdict(set)
    for item in items:
        changes[item.part].add(item.detail)
    ids = [item.id for item in items]
    tx.trace = Trace.merged(map(Trace.model_validate_json, dict.fromkeys(item.trace_json for item in items)))
    began = time.perf_counter()
    with tracing(tx.trace):
        try:
            with tx.savepoint():
                work_queue.delete_items(tx, ids)
                calculation.run(runtime, tx, batch, changes)
        except FAILURES as error:
            if is_outage(error) or is_race(error):
                raise
            _block(tx, ids, items[0].facts_seq, error)
            return
        seconds = time.perf_counter() - began
        metrics.CALCULATION_SECONDS.labels(calculation.kind).observe(seconds)
        log.info(
            "calculated", kind=calculation.kind, batch=batch, parts=len(changes), seconds=round(seconds, 3)
        )


def _block(tx: Transaction, ids: list[int], facts_seq: int, error: BaseException) -> None:
    awaits_input = isinstance(error, MissingParameterError | BlockedError)
    reason = str(error) if awaits_input else reason_for(error)
    log.warning("calculation_blocked", reason=reason, exc_info=None if awaits_input else error)
    tx.outgoing.clear()
    tx.after_commit.clear()
    work_queue.block_items(tx, ids, reason, facts_seq)
