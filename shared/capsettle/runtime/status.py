"""A service's status, and whether it can take more input."""

import asyncio
import time

from capsettle.contracts.status import ServiceStatus
from capsettle.contracts.tables import TABLES
from capsettle.runtime import metrics
from capsettle.runtime.database import is_outage
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import messages, rules_revision, work_queue

_BUS_ANSWER_S = 3
_BUS_GRACE_S = 3
_RETRY_AFTER_S = 2
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.03, 0.1


async def status_of(runtime: Runtime) -> ServiceStatus:
    status = ServiceStatus(service=runtime.service.name, ready=runtime.started)
    if not runtime.started:
        status.problems.append("waiting for the bus" if runtime.migrated else "waiting for the database")
    else:
        # Ask the bus first. A handler commits its work before its offset, so a message that is being
        # handled shows either as lag or as work; in the other order it could show as neither.
        await _add_position(runtime, status)
        await asyncio.to_thread(_add_backlog, runtime, status)
    metrics.record_status(status)
    return status


async def once_idle(runtime: Runtime, wait_s: float) -> ServiceStatus:
    """The status as soon as the service has nothing left to do, or when the time is up."""
    deadline, pause_s = time.monotonic() + wait_s, _FIRST_PAUSE_S
    while (status := await status_of(runtime)).ready and not status.idle and time.monotonic() < deadline:
        await asyncio.sleep(pause_s)
        pause_s = min(pause_s * 1.5, _LONGEST_PAUSE_S)
    return status


async def _add_position(runtime: Runtime, status: ServiceStatus) -> None:
    try:
        asked = runtime.bus.position(runtime.service.name, runtime.service.topics)
        status.delivered, status.lag = await asyncio.wait_for(asked, _BUS_ANSWER_S)
    except Exception as error:  # whatever the client raises, the answer is the same
        status.ready = False
        status.problems.append(f"{runtime.settings.transport} does not answer ({type(error).__name__})")
    runtime.note_bus(answered=status.ready)


def _add_backlog(runtime: Runtime, status: ServiceStatus) -> None:
    try:
        with runtime.database.transaction() as tx:
            # Before the work, since a new revision is recorded together with the work that it needs.
            status.rules_revision = rules_revision.load(tx)
            status.work, status.outbox, status.parked, status.blocked, deferred = work_queue.backlog(tx)
            # A table that this release knows was deferred by an older worker, and is about to be handled.
            status.work += sum(table in TABLES for table in deferred)
            status.problems += [
                f"its results leave out {table}, a table of a later release; upgrade this service"
                for table in sorted(deferred)
                if table not in TABLES
            ]
            if runtime.service.problems:
                status.problems += runtime.service.problems(runtime, tx)
    except Exception as error:
        if not is_outage(error):
            raise
        status.ready = False
        status.problems.append("the database does not answer")


def admit(runtime: Runtime) -> None:
    """Refuse new input while it could only pile up. What was accepted before is safe either way."""
    failing_since = runtime.bus_failing_since
    if failing_since is not None and time.monotonic() - failing_since > _BUS_GRACE_S:
        detail = f"{runtime.settings.transport} does not answer, so nothing was stored; send it again"
        raise RefusedError(503, detail, retry_after_s=_RETRY_AFTER_S)
    with runtime.database.transaction() as tx:
        unsent = messages.unsent_bytes(tx)
    overload = "too much is waiting to be sent" if unsent > runtime.settings.max_outbox_mb * 2**20 else None
    if reason := overload or runtime.overload:
        raise RefusedError(
            429, f"{reason}, so nothing was stored; send it again", retry_after_s=_RETRY_AFTER_S
        )
