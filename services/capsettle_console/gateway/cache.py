"""A cache of one value from another service, which outlasts an outage of that service."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from capsettle.runtime.errors import RefusedError

T = TypeVar("T")


class CachedValue(Generic[T]):
    """Single-flight: however many requests ask for a refresh, only one fetch runs at a time.

    A fetch that fails leaves `value` as it was, and puts its reason in `failure`.
    """

    def __init__(self, fetch: Callable[[], Awaitable[T]]) -> None:
        self.value: T | None = None
        self.failure: str | None = None
        self._fetch = fetch
        self._fetch_started_at = -math.inf
        self._value_as_of = -math.inf
        self._task: asyncio.Task[None] | None = None

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._value_as_of

    def start_refresh(self, min_interval_s: float = 0) -> asyncio.Task[None]:
        """Start a fetch, unless one is running or began within `min_interval_s`. Returns the latest fetch."""
        now = time.monotonic()
        if self._task is None or (self._task.done() and now - self._fetch_started_at >= min_interval_s):
            self._fetch_started_at, self._task = now, asyncio.create_task(self._update())
        return self._task

    async def refresh_if_stale(self, max_age_s: float, timeout_s: float) -> None:
        """The timeout counts from the start of the fetch, so a hung service does not delay every request."""
        if self.age_s > max_age_s:
            fetch = self.start_refresh(max_age_s)
            if (remaining_s := self._fetch_started_at + timeout_s - time.monotonic()) > 0:
                await asyncio.wait([fetch], timeout=remaining_s)

    async def refresh(self) -> None:
        """Wait for a fetch that began after this call, since an earlier one could miss a recent change."""
        called_at = time.monotonic()
        await asyncio.shield(self.start_refresh())
        another_is_running = self._task is not None and not self._task.done()
        if self._fetch_started_at < called_at or another_is_running:
            await asyncio.shield(self.start_refresh())

    async def _update(self) -> None:
        try:
            self.value = await self._fetch()
        except RefusedError as error:
            self.failure = str(error)
        else:
            self.failure, self._value_as_of = None, self._fetch_started_at
