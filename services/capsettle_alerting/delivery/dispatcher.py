"""Sends the queued notices: one at a time to each destination, so that a slow one delays no other."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import timedelta
from functools import partial

import httpx
from prometheus_client import Counter

from capsettle.runtime.logs import log
from capsettle.runtime.service import Runtime
from capsettle_alerting.delivery import apprise, queue, webhook
from capsettle_alerting.store import deliveries
from capsettle_alerting.store.deliveries import Delivery

_LEASE = timedelta(seconds=queue.SEND_TIMEOUT_S + 5)
_POLL_S = 0.5  # finds retries that have come due, and notices that another worker queued
_ATTEMPTS = Counter("capsettle_alert_deliveries", "Attempts to deliver an alert.", ["kind", "outcome"])
# Apprise blocks. It gets threads of its own, so that it cannot use up the few that handle messages.
_THREADS = ThreadPoolExecutor(64, "apprise")


def new_client() -> httpx.AsyncClient:
    return httpx.AsyncClient(limits=httpx.Limits(), headers={"User-Agent": "capsettle"})


async def send(client: httpx.AsyncClient, delivery: Delivery) -> str | None:
    """Make one attempt. Returns why it failed, or None."""
    try:
        if delivery.kind == "webhook":
            error = await webhook.send(client, delivery)
        else:
            error = await asyncio.get_running_loop().run_in_executor(_THREADS, apprise.send, delivery)
    except Exception as failure:  # its text may quote the URL
        error = f"it could not be sent ({type(failure).__name__})"
    _ATTEMPTS.labels(delivery.kind, "failed" if error else "delivered").inc()
    if error:
        log.warning(
            "delivery_failed", destination=delivery.destination, attempts=delivery.attempts, error=error
        )
    return error


async def run(runtime: Runtime) -> None:
    may_have_work, busy = asyncio.Event(), set[str]()

    async def deliver(client: httpx.AsyncClient, delivery: Delivery) -> None:
        error = await send(client, delivery)
        await asyncio.to_thread(
            runtime.database.run, partial(queue.record_attempt, delivery=delivery, error=error)
        )
        busy.discard(delivery.destination)
        may_have_work.set()

    wake = partial(_wake, asyncio.get_running_loop(), may_have_work)
    queue.listeners[:] = [wake]
    async with new_client() as client, asyncio.TaskGroup() as sending:
        while True:
            may_have_work.clear()
            claim = partial(deliveries.claim, busy=list(busy), lease=_LEASE)
            for delivery in await asyncio.to_thread(runtime.database.run, claim):
                busy.add(delivery.destination)
                sending.create_task(deliver(client, delivery))
            with suppress(TimeoutError):
                async with asyncio.timeout(_POLL_S):
                    await may_have_work.wait()


def _wake(loop: asyncio.AbstractEventLoop, may_have_work: asyncio.Event) -> None:
    with suppress(RuntimeError):  # the loop has closed; the notice stays queued for the next start
        loop.call_soon_threadsafe(may_have_work.set)
