"""Runs the recalculations that handlers have asked for, shared among a service's workers."""

import time
from collections import defaultdict
from typing import Any

from capsettle.contracts.messages.base import Trace
from capsettle.rules.parameters import MissingParameterError
from capsettle.runtime import metrics
from capsettle.runtime.database import is_outage, is_race
from capsettle.runtime.errors import BlockedError
from capsettle.runtime.facts import LATEST_SEQ
from capsettle.runtime.inbox import FAILURES, reason_for
from capsettle.runtime.logs import log, tracing
from capsettle.runtime.service import Calculation, Runtime
from capsettle.runtime.transaction import Transaction

# Blocked work is due again as soon as any fact changes; a failure may also pass by itself.
DUE = f"(blocked IS NULL OR blocked_at_seq < {LATEST_SEQ})"
_RUNNABLE = f"({DUE} OR retry_at < now())"
_NEXT = f"""
    SELECT kind, batch FROM work WHERE {_RUNNABLE} AND kind = ANY(:kinds)
    GROUP BY kind, batch ORDER BY batch <> ALL(CAST(:live AS text[])), min(id) LIMIT 20
"""
_RETRY_S = 30
# Meters that report one by one keep the live hour busy, and a correction must not wait for the event's end.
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
            for kind, batch in tx.execute(_NEXT, kinds=list(self._calculations), live=live).all():
                if marks := _claim(runtime, tx, self._calculations[kind], batch):
                    self._live_in_a_row = self._live_in_a_row + 1 if batch in live else 0
                    _run(runtime, tx, self._calculations[kind], batch, marks)
                    return True
        self._live_in_a_row = 0
        return False


def _claim(runtime: Runtime, tx: Transaction, calculation: Calculation, batch: str) -> list[Any]:
    """Marks made from now on are other rows, so a change during the calculation is never lost."""
    where = "kind = :kind AND batch = :batch"
    named = {"kind": calculation.kind, "batch": batch}
    waiting = f"SELECT unit FROM work WHERE {where} AND {_RUNNABLE} GROUP BY unit ORDER BY min(id)"
    most = calculation.most_units(runtime, tx)
    units: list[str] = []
    for unit in tx.execute(waiting, **named).scalars().all():
        if len(units) < most and tx.try_lock(f"{calculation.kind}/{batch}/{unit}"):
            units.append(unit)
    sql = f"SELECT id, unit, detail, CAST(trace AS text), {LATEST_SEQ} AS seq FROM work"
    return list(tx.execute(f"{sql} WHERE {where} AND unit = ANY(:units) ORDER BY id", units=units, **named))


def _run(runtime: Runtime, tx: Transaction, calculation: Calculation, batch: str, marks: list[Any]) -> None:
    details = defaultdict(set)
    for mark in marks:
        details[mark.unit].add(mark.detail)
    ids = [mark.id for mark in marks]
    tx.trace = Trace.merged(map(Trace.model_validate_json, dict.fromkeys(mark.trace for mark in marks)))
    began = time.perf_counter()
    with tracing(tx.trace):
        try:
            with tx.connection.begin_nested():
                tx.execute("DELETE FROM work WHERE id = ANY(:ids)", ids=ids)
                calculation.run(runtime, tx, batch, details)
        except FAILURES as error:
            if is_outage(error) or is_race(error):
                raise
            _block(tx, ids, marks[0].seq, error)
            return
        seconds = time.perf_counter() - began
        metrics.CALCULATION_SECONDS.labels(calculation.kind).observe(seconds)
        log.info(
            "calculated", kind=calculation.kind, batch=batch, units=len(details), seconds=round(seconds, 3)
        )


def _block(tx: Transaction, ids: list[int], seq: int, error: BaseException) -> None:
    awaited = isinstance(error, MissingParameterError | BlockedError)
    reason = str(error) if awaited else reason_for(error)
    log.warning("calculation_blocked", reason=reason, exc_info=None if awaited else error)
    tx.outgoing.clear()
    tx.after_commit.clear()
    tx.execute(
        "UPDATE work SET blocked = :reason, blocked_at_seq = :seq,"
        " retry_at = now() + :s * interval '1 second' WHERE id = ANY(:ids)",
        reason=reason,
        seq=seq,
        s=_RETRY_S,
        ids=ids,
    )


def require_unblocked(tx: Transaction, kind: str, batch: str) -> None:
    """A later stage must not build on one that is held back."""
    sql = "SELECT blocked FROM work WHERE kind = :kind AND batch = :batch AND blocked IS NOT NULL LIMIT 1"
    if reason := tx.execute(sql, kind=kind, batch=batch).scalar():
        raise BlockedError(reason)


def blocked_reason(tx: Transaction) -> str | None:
    return tx.execute("SELECT blocked FROM work WHERE blocked IS NOT NULL LIMIT 1").scalar()


def workers(tx: Transaction) -> int:
    """How many processes of this service are connected to the database."""
    sql = """SELECT count(DISTINCT application_name) FROM pg_stat_activity
        WHERE datname = current_database() AND starts_with(application_name, :prefix)"""
    return max(1, int(tx.execute(sql, prefix=f"capsettle-{tx.service}-").scalar_one()))
