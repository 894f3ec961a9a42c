"""Sends what transactions have left in the outbox. A row is deleted only once the bus has it."""

import asyncio

from capsettle.runtime.bus import Record
from capsettle.runtime.service import Runtime

_BATCH_BYTES = 8 * 2**20
_OLDEST = """
    SELECT id, topic, key, body FROM outbox WHERE id IN (
        SELECT id FROM (
            SELECT id, sum(size) OVER (ORDER BY id) - size AS before
            FROM (SELECT id, octet_length(body) AS size FROM outbox ORDER BY id LIMIT 500) AS oldest
        ) AS sized WHERE before < %(most)s
    ) ORDER BY id FOR UPDATE SKIP LOCKED
"""


def send_some(runtime: Runtime, loop: asyncio.AbstractEventLoop) -> bool:
    """Runs off the event loop. Returns whether there was anything to send."""
    with runtime.database.transaction() as tx:
        rows = tx.blobs(_OLDEST, most=_BATCH_BYTES)
        if not rows:
            return False
        records = [Record(topic, body, key) for _, topic, key, body in rows]
        try:
            asyncio.run_coroutine_threadsafe(runtime.bus.send(records), loop).result()
        except Exception:
            runtime.note_bus(answered=False)
            raise
        runtime.note_bus(answered=True)
        # By id, not "up to the last": an earlier id may belong to a transaction that commits later.
        tx.execute("DELETE FROM outbox WHERE id = ANY(:ids)", ids=[row[0] for row in rows])
    return True
