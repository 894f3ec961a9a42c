"""Sends what transactions have left in the outbox. A row is deleted only once the bus has it."""

import asyncio

from capsettle.runtime.service import Runtime
from capsettle.runtime.store import messages


def send_some(runtime: Runtime, loop: asyncio.AbstractEventLoop) -> bool:
    """Runs off the event loop. Returns whether there was anything to send."""
    with runtime.database.transaction() as tx:
        unsent = messages.claim_unsent(tx)
        if not unsent:
            return False
        try:
            asyncio.run_coroutine_threadsafe(runtime.bus.send(list(unsent.values())), loop).result()
        except Exception:
            runtime.note_bus(answered=False)
            raise
        runtime.note_bus(answered=True)
        messages.delete_sent(tx, unsent.keys())
    return True
