"""An answer from another service that is worth keeping while that service is away."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

from capsettle.runtime.errors import RefusedError

T = TypeVar("T")


class Remembered(Generic[T]):
    """However many requests want it refreshed, one question is under way at a time."""

    def __init__(self, fetch: Callable[[], Awaitable[T]]) -> None:
        self.value: T | None = None
        self.failure: str | None = None
        self._fetch = fetch
        self._asked_at = self._answered_at = -math.inf
        self._task: asyncio.Task[None] | None = None

    @property
    def age_s(self) -> float:
        return time.monotonic() - self._answered_at

    def refreshing(self, unless_within_s: float = 0) -> asyncio.Task[None]:
        """The question under way, or a new one, unless the last began this recently."""
        now = time.monotonic()
        if self._task is None or (self._task.done() and now - self._asked_at >= unless_within_s):
            self._asked_at, self._task = now, asyncio.create_task(self._refresh())
        return self._task

    async def freshen(self, within_s: float, patience_s: float) -> None:
        """Ask again if the answer is older than this, but wait for no question past its patience."""
        if self.age_s > within_s:
            asking = self.refreshing(within_s)
            if (left_s := self._asked_at + patience_s - time.monotonic()) > 0:
                await asyncio.wait([asking], timeout=left_s)

    async def refresh(self) -> None:
        """Wait for a question that began after this call."""
        now = time.monotonic()
        await asyncio.shield(self.refreshing())
        if self._asked_at < now or not self.refreshing(math.inf).done():
            await asyncio.shield(self.refreshing())

    async def _refresh(self) -> None:
        try:
            self.value = await self._fetch()
        except RefusedError as error:
            self.failure = str(error)
        else:
            self.failure, self._answered_at = None, self._asked_at
