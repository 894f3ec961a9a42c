"""Asks for the feed when it is due. The schedule is in the database, so workers do not ask twice."""

import asyncio
from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cache, partial
from typing import TypeVar

import httpx

from capsettle.contracts.findings import InputError
from capsettle.rules.calendar import DAY, eastern_day
from capsettle.runtime.logs import log
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_emergency.postings import health, taking
from capsettle_emergency.postings.feed import read_feed
from capsettle_emergency.postings.settings import PostingsSettings, postings_settings

T = TypeVar("T")

MOST_BYTES = 16 * 2**20
# Unasked, the feed covers three days.
_USUAL_REACH = timedelta(days=2)
_LONGEST_REACH = timedelta(days=31)
_trust = cache(httpx.create_ssl_context)  # Loading the authorities takes longer than a request.


class FeedError(Exception):
    def __init__(self, reason: str, wait_s: int = 0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


async def poll(runtime: Runtime) -> None:
    settings = postings_settings()
    if settings.postings_url is None:
        return

    async def run(work: Callable[[Transaction], T]) -> T:
        return await asyncio.to_thread(runtime.database.run, work)

    if not await run(health.claim_turn):
        return
    try:
        data = await fetch(settings, await run(partial(_window, runtime)))
        feed = await asyncio.to_thread(read_feed, data)
        await run(lambda tx: health.answered(tx, taking.take(runtime, tx, feed)))
    except (FeedError, InputError) as error:
        reason, wait_s = str(error).splitlines()[0], getattr(error, "wait_s", 0)
        log.warning("postings_failed", reason=reason)
        await run(lambda tx: health.failed(tx, reason, wait_s))


def _window(runtime: Runtime, tx: Transaction) -> dict[str, str]:
    """Further back than usual after an outage, or while an older action still waits for its end."""
    now = runtime.now(tx)
    since: datetime = tx.execute(
        """SELECT least(:now - (SELECT now() - answered_at FROM postings_feed), min(start), :now)
        FROM postings WHERE "end" IS NULL AND effect = 'action' AND start > :oldest""",
        now=now,
        oldest=now - _LONGEST_REACH,
    ).scalar_one()
    if now - since < _USUAL_REACH:
        return {}
    first, last = eastern_day(max(since, now - _LONGEST_REACH)) - DAY, eastern_day(now) + DAY
    return {"start": f"{first:%m-%d-%Y}", "stop": f"{last:%m-%d-%Y}"}


async def fetch(settings: PostingsSettings, window: dict[str, str]) -> bytes:
    """The time limit is for the whole answer, so one that trickles in cannot hold the poller."""
    url, data = httpx.URL(str(settings.postings_url)).copy_merge_params(window), bytearray()
    try:
        async with (
            asyncio.timeout(settings.postings_timeout_s),
            httpx.AsyncClient(timeout=None, verify=_trust(), headers={"Accept": "application/xml"}) as client,
            client.stream("GET", url) as response,
        ):
            if response.status_code != httpx.codes.OK:
                asked = response.headers.get("Retry-After", "")[:6]
                raise FeedError(
                    f"it answered HTTP {response.status_code}", int(asked) if asked.isdecimal() else 0
                )
            async for chunk in response.aiter_bytes():
                data += chunk
                if len(data) > MOST_BYTES:
                    raise FeedError(f"its answer is over {MOST_BYTES // 2**20} MiB")
    except TimeoutError:
        raise FeedError(f"it took more than {settings.postings_timeout_s:g} s") from None
    except httpx.HTTPError as error:
        raise FeedError(f"it cannot be reached ({type(error).__name__})") from None
    return bytes(data)
