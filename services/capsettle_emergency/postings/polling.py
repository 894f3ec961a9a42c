"""Polls the feed when it is due, and reports when it has gone quiet.

The schedule is in the database, so that several workers do not each poll.
"""

import asyncio
from collections.abc import Callable
from datetime import timedelta
from functools import cache
from typing import TypeVar

import httpx
from prometheus_client import Counter, Gauge
from pydantic import Field, HttpUrl

from capsettle.contracts.findings import InputError
from capsettle.rules.calendar import DAY, eastern_day
from capsettle.runtime.logs import log
from capsettle.runtime.service import Runtime
from capsettle.runtime.settings import Environment
from capsettle.runtime.transaction import Transaction
from capsettle_emergency import store
from capsettle_emergency.postings.feed import read_feed
from capsettle_emergency.postings.ingest import ingest_feed

T = TypeVar("T")

MAX_BYTES = 16 * 2**20
_MAX_WAIT_S = 300  # after a failure; an emergency cannot wait longer
_MAX_DOUBLINGS = 20
_PROBLEMS_SHOWN = 5
# Without dates in the request, the feed covers three days, which always include the last 48 hours.
_DEFAULT_LOOK_BACK = timedelta(days=2)
_MAX_LOOK_BACK = timedelta(days=31)
_POLLS = Counter("capsettle_postings_polls", "Requests for PJM's postings.", ["outcome"])
_SILENCE = Gauge("capsettle_postings_silence_seconds", "Time since PJM's postings feed last answered.")
_ssl_context = cache(httpx.create_ssl_context)  # loading the certificates takes longer than a request


class PostingsSettings(Environment):
    postings_url: HttpUrl | None = Field(
        None, description="PJM's Emergency Procedures feed; unset, it is off."
    )
    postings_every_s: float = Field(30, gt=0, le=3600, description="Seconds between requests for the feed.")
    postings_timeout_s: float = Field(10, gt=0, le=300, description="Seconds for the feed's whole answer.")
    postings_quiet_s: float = Field(
        180, gt=0, le=86400, description="After this many seconds without an answer, the feed is a problem."
    )


@cache
def postings_settings() -> PostingsSettings:
    return PostingsSettings.load()


class FeedError(Exception):
    """`wait_s` is the server's `Retry-After`, or zero."""

    def __init__(self, reason: str, wait_s: int = 0) -> None:
        super().__init__(reason)
        self.wait_s = wait_s


def poll_at_start(_: Runtime, tx: Transaction) -> None:
    """Do not wait out a back-off after a restart, since the setting that caused it may have been fixed."""
    if postings_settings().postings_url:
        store.schedule_poll_now(tx)


async def poll(runtime: Runtime) -> None:
    settings = postings_settings()
    if settings.postings_url is None:
        return

    async def run(work: Callable[[Transaction], T]) -> T:
        return await asyncio.to_thread(runtime.database.run, work)

    # If this worker dies during the request, another takes over once the lease has run out.
    lease_s = settings.postings_timeout_s + settings.postings_every_s
    if not await run(lambda tx: store.claim_poll(tx, lease_s)):
        return
    try:
        data = await fetch(settings, await run(lambda tx: _date_parameters(runtime, tx)))
        feed = await asyncio.to_thread(read_feed, data)
        await run(lambda tx: _record_answer(tx, settings, ingest_feed(runtime, tx, feed)))
    except (FeedError, InputError) as error:
        reason = str(error).splitlines()[0]
        retry_after_s = error.wait_s if isinstance(error, FeedError) else 0
        log.warning("postings_failed", reason=reason)
        await run(lambda tx: _record_failure(tx, settings, reason, retry_after_s))


def _date_parameters(runtime: Runtime, tx: Transaction) -> dict[str, str]:
    """Look further back than the default after an outage, or while an older action still has no end."""
    now = runtime.now(tx)
    oldest = now - _MAX_LOOK_BACK
    since = store.earliest_time_to_poll(tx, now, oldest)
    if now - since < _DEFAULT_LOOK_BACK:
        return {}
    first, last = eastern_day(max(since, oldest)) - DAY, eastern_day(now) + DAY
    return {"start": f"{first:%m-%d-%Y}", "stop": f"{last:%m-%d-%Y}"}


async def fetch(settings: PostingsSettings, parameters: dict[str, str]) -> bytes:
    """The time limit is for the whole answer, so one that trickles in cannot stall polling."""
    url, data = httpx.URL(str(settings.postings_url)).copy_merge_params(parameters), bytearray()
    try:
        async with (
            asyncio.timeout(settings.postings_timeout_s),
            httpx.AsyncClient(
                timeout=None, verify=_ssl_context(), headers={"Accept": "application/xml"}
            ) as client,
            client.stream("GET", url) as response,
        ):
            if response.status_code != httpx.codes.OK:
                retry_after = response.headers.get("Retry-After", "")[:6]
                wait_s = int(retry_after) if retry_after.isdecimal() else 0
                raise FeedError(f"it answered HTTP {response.status_code}", wait_s)
            async for chunk in response.aiter_bytes():
                data += chunk
                if len(data) > MAX_BYTES:
                    raise FeedError(f"its answer is over {MAX_BYTES // 2**20} MiB")
    except TimeoutError:
        raise FeedError(f"it took more than {settings.postings_timeout_s:g} s") from None
    except httpx.HTTPError as error:
        raise FeedError(f"it cannot be reached ({type(error).__name__})") from None
    return bytes(data)


def _record_answer(tx: Transaction, settings: PostingsSettings, problems: list[str]) -> None:
    store.save_answer(tx, problems[:_PROBLEMS_SHOWN], settings.postings_every_s)
    tx.after_commit.append(_POLLS.labels("answered").inc)


def _record_failure(tx: Transaction, settings: PostingsSettings, reason: str, retry_after_s: float) -> None:
    failures = store.save_failure(tx, reason)
    store.schedule_poll(tx, back_off_s(settings.postings_every_s, failures, retry_after_s))
    tx.after_commit.append(_POLLS.labels("failed").inc)


def back_off_s(every_s: float, failures: int, retry_after_s: float = 0) -> float:
    """The usual wait, doubled for each further failure or longer if the server asks, up to a limit."""
    doubled_s = every_s * (1 << min(failures - 1, _MAX_DOUBLINGS))
    wanted_s = max(doubled_s, retry_after_s)
    return max(every_s, min(wanted_s, _MAX_WAIT_S))


def feed_problems(_: Runtime, tx: Transaction) -> list[str]:
    settings = postings_settings()
    if settings.postings_url is None:
        return []
    status = store.load_feed_status(tx)
    _SILENCE.set(status.silence_s)
    # With a long wait between polls, silence is normal until a poll has failed or is clearly overdue.
    is_between_polls = status.error is None and status.silence_s <= 2 * settings.postings_every_s
    if status.silence_s <= settings.postings_quiet_s or is_between_polls:
        return status.problems
    return [f"PJM's postings feed has gone quiet: {status.error or 'it has not answered'}", *status.problems]
