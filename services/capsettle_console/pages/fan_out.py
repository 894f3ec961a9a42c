"""Notifies every console's live streams of a change, and shares their rendered pages, through Redis.

Redis has only a version, which is replaced at each change, and the pages rendered at that version. Both can
be rebuilt. While Redis is down, each stream renders its own page every few seconds.
"""

import asyncio
import hashlib
import time
import uuid
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import suppress
from weakref import WeakValueDictionary

from redis.asyncio import Redis
from redis.exceptions import RedisError

from capsettle.runtime.service import Runtime
from capsettle.runtime.settings import Settings

# A page can change without any message, as when an interval ends or a service stops.
_MAX_PAGE_AGE_S = 10
_POLL_WITHOUT_REDIS_S = 3
_REDIS_ERRORS = (RedisError, OSError)


def _channel_name(settings: Settings) -> str:
    """The name of the channel, which is also the key of the version."""
    return f"{settings.namespace}:live"


def publish_change(runtime: Runtime) -> None:
    channel = _channel_name(runtime.settings)
    with suppress(*_REDIS_ERRORS):
        runtime.redis.set(channel, uuid.uuid4().hex)
        runtime.redis.publish(channel, "")


class FanOut:
    def __init__(self, settings: Settings) -> None:
        self._channel = _channel_name(settings)
        self._redis = Redis.from_url(
            settings.redis_url.get_secret_value(),
            socket_timeout=2,
            socket_connect_timeout=2,
            max_connections=10_000,  # each stream subscribes on a connection of its own
            decode_responses=True,
        )
        self._render_locks: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def watch(self) -> AsyncGenerator[None]:
        """Yields at once, then whenever a page may have changed. Changes between two yields count as one."""
        while True:
            with suppress(*_REDIS_ERRORS):
                async with self._redis.pubsub() as subscriber:
                    await subscriber.subscribe(self._channel)
                    while True:
                        # The first message is the subscription's confirmation, so it comes at once.
                        await subscriber.get_message(timeout=_MAX_PAGE_AGE_S)
                        while await subscriber.get_message():
                            pass
                        yield
            yield
            await asyncio.sleep(_POLL_WITHOUT_REDIS_S)

    async def get_or_render(self, cache_key: str, render: Callable[[], Awaitable[str]]) -> str:
        """Streams with the same `cache_key` share a page, so it must include all that decides visibility."""
        async with self._render_locks.setdefault(cache_key, asyncio.Lock()):
            try:
                redis_key = await self._current_redis_key(cache_key)
                if cached := await self._redis.get(redis_key):
                    return str(cached)
            except _REDIS_ERRORS:
                return await render()
            page = await render()
            with suppress(*_REDIS_ERRORS):
                await self._redis.set(redis_key, page, ex=_MAX_PAGE_AGE_S)
            return page

    async def _current_redis_key(self, cache_key: str) -> str:
        """It changes with the version, and every `_MAX_PAGE_AGE_S`. A lost version is replaced."""
        new_version = uuid.uuid4().hex
        version = str(await self._redis.set(self._channel, new_version, nx=True, get=True) or new_version)
        state = f"{cache_key} {version} {time.time() // _MAX_PAGE_AGE_S}"
        return f"{self._channel}:{hashlib.sha256(state.encode()).hexdigest()}"
