"""Sends what the queue holds. Each destination has one send at a time, and waits for no other."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from functools import partial

import httpx
from prometheus_client import Counter

from capsettle.runtime.logs import log
from capsettle.runtime.service import Runtime
from capsettle_alerting.delivery import notifier, queue, webhook
from capsettle_alerting.delivery.queue import SEND_S, Delivery

_LEASE = timedelta(seconds=SEND_S + 5)
_RETRIES_NOTICED_S = 0.5
_ATTEMPTS = Counter("capsettle_alert_deliveries", "Attempts to deliver an alert.", ["kind", "outcome"])
# Apart from the loop's own few threads, which handle messages.
_THREADS = ThreadPoolExecutor(64, "apprise")


def new_client() -> httpx.AsyncClient:
    return httpx.AsyncClient(limits=httpx.Limits(), headers={"User-Agent": "capsettle"})


async def attempt(client: httpx.AsyncClient, delivery: Delivery) -> str | None:
    """Returns why it failed."""
    try:
        if delivery.kind == "webhook":
            error = await webhook.send(client, delivery)
        else:
            error = await asyncio.get_running_loop().run_in_executor(_THREADS, notifier.send, delivery)
    except Exception as failure:  # its text may quote the URL
        error = f"it could not be sent ({type(failure).__name__})"
    _ATTEMPTS.labels(delivery.kind, "failed" if error else "delivered").inc()
    if error:
        log.warning(
            "delivery_failed", destination=delivery.destination, attempts=delivery.attempts, error=error
        )
    return error


async def deliver(runtime: Runtime) -> None:
    more, busy = asyncio.Event(), set[str]()

    async def carry(client: httpx.AsyncClient, delivery: Delivery) -> None:
        error = await attempt(client, delivery)
        await asyncio.to_thread(runtime.database.run, partial(queue.finish, delivery=delivery, error=error))
        busy.discard(delivery.destination)
        more.set()

    wake = partial(_wake, asyncio.get_running_loop(), more)
    queue.listeners[:] = [wake]
    async with new_client() as client, asyncio.TaskGroup() as sending:
        while True:
            more.clear()
            claim = partial(queue.claim, busy=list(busy), lease=_LEASE)
            for delivery in await asyncio.to_thread(runtime.database.run, claim):
                busy.add(delivery.destination)
                sending.create_task(carry(client, delivery))
            with suppress(TimeoutError):
                async with asyncio.timeout(_RETRIES_NOTICED_S):
                    await more.wait()


def _wake(loop: asyncio.AbstractEventLoop, more: asyncio.Event) -> None:
    with suppress(RuntimeError):  # the loop has closed: the next start finds the queue
        loop.call_soon_threadsafe(more.set)
