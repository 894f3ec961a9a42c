"""A service's account of itself."""

import asyncio
import time

from capsettle.contracts.status import ServiceStatus
from capsettle.runtime import metrics
from capsettle.runtime.database import is_outage
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.service import Runtime
from capsettle.runtime.work import DUE

_BUS_ANSWER_S = 3
_BUS_GRACE_S = 3
_RETRY_AFTER_S = 2
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.03, 0.1
# One statement, so that work turning into messages is seen as one or the other.
_BACKLOG = f"""
    SELECT (SELECT count(*) FROM (SELECT DISTINCT kind, batch, unit FROM work WHERE {DUE}) AS due) AS work,
        (SELECT count(*) FROM outbox) AS outbox,
        (SELECT count(*) FROM parked) AS parked,
        ARRAY(SELECT DISTINCT blocked FROM work WHERE NOT {DUE} ORDER BY 1 LIMIT 20) AS blocked
"""


async def status_of(runtime: Runtime) -> ServiceStatus:
    status = ServiceStatus(service=runtime.service.name, ready=runtime.started)
    if not runtime.started:
        status.problems.append("waiting for the bus" if runtime.migrated else "waiting for the database")
    else:
        # The bus is asked first: a handler commits its work before its offset, so nothing slips between.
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
            status.work, status.outbox, status.parked, status.blocked = tx.execute(_BACKLOG).one()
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
        unsent = tx.execute("SELECT coalesce(sum(octet_length(body)), 0) FROM outbox").scalar_one()
    overload = "too much is waiting to be sent" if unsent > runtime.settings.max_outbox_mb * 2**20 else None
    if reason := overload or runtime.overload:
        raise RefusedError(
            429, f"{reason}, so nothing was stored; send it again", retry_after_s=_RETRY_AFTER_S
        )
