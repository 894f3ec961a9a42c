"""Limits for each minute, counted in Redis so that all consoles share them.

While Redis is down each console counts by itself, so that an outage of Redis does not stop readings.
"""

import math
import time
from dataclasses import dataclass

from redis.asyncio import Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import RedisError

from capsettle.runtime.errors import RefusedError
from capsettle.runtime.logs import log
from capsettle.runtime.settings import Settings
from capsettle_console.settings import ConsoleSettings

BYTES_PER_MB = 2**20

_WINDOW_MS = 60_000
_REDIS_TIMEOUT_S = 1
_RETRY_REDIS_AFTER_S = 3
# Adds to a counter, starts its window if it is new, and returns the total and the milliseconds left.
_INCREMENT_SCRIPT = """
    local total = redis.call('INCRBY', KEYS[1], ARGV[1])
    if redis.call('PTTL', KEYS[1]) < 0 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
    return {total, redis.call('PTTL', KEYS[1])}
"""


@dataclass(frozen=True)
class _Limit:
    name: str  # part of the Redis key
    per_minute: int
    description: str


class RateLimits:
    """Each `count_` method raises a 429 once its limit is used up.

    The call that crosses a limit still passes, so that one upload can be larger than a minute's limit.
    """

    def __init__(self, settings: Settings, console_settings: ConsoleSettings) -> None:
        requests = console_settings.requests_per_minute
        upload_mb = console_settings.upload_mb_per_minute
        wrong_keys = console_settings.wrong_keys_per_minute
        self._requests = _Limit("requests", requests, f"{requests:,} requests")
        self._uploads = _Limit("uploads", upload_mb * BYTES_PER_MB, f"{upload_mb:,} MB")
        self._wrong_keys = _Limit("wrong-keys", wrong_keys, f"{wrong_keys:,} wrong keys")
        self._prefix = f"{settings.namespace}:rate"
        self._redis = Redis.from_url(
            settings.redis_url.get_secret_value(),
            socket_timeout=_REDIS_TIMEOUT_S,
            socket_connect_timeout=_REDIS_TIMEOUT_S,
            retry=Retry(NoBackoff(), 1),  # a pooled connection may date from before Redis restarted
        )
        self._redis_failed_at = -math.inf
        self._local_counts: dict[str, int] = {}
        self._local_window_ends_at = -math.inf

    async def count_request(self, key_name: str) -> None:
        await self._count(self._requests, key_name)

    async def count_upload(self, key_name: str, size_bytes: int) -> None:
        await self._count(self._uploads, key_name, size_bytes)

    async def count_wrong_key(self, address: str) -> None:
        await self._count(self._wrong_keys, address)

    async def _count(self, limit: _Limit, caller: str, amount: int = 1) -> None:
        total, remaining_s = await self._increment(f"{self._prefix}:{limit.name}:{caller}", amount)
        if total - amount >= limit.per_minute:
            detail = f"the limit is {limit.description} a minute; nothing was stored"
            raise RefusedError(429, detail, retry_after_s=max(1, math.ceil(remaining_s)))

    async def _increment(self, counter: str, amount: int) -> tuple[int, float]:
        """The counter's new total, and the seconds until its window ends."""
        if time.monotonic() - self._redis_failed_at > _RETRY_REDIS_AFTER_S:
            try:
                total, remaining_ms = await self._redis.eval(
                    _INCREMENT_SCRIPT, 1, counter, amount, _WINDOW_MS
                )
                return total, remaining_ms / 1000
            except (RedisError, OSError) as error:
                log.warning("rate_limits_not_shared", error=repr(error))
                self._redis_failed_at = time.monotonic()
        return self._increment_locally(counter, amount)

    def _increment_locally(self, counter: str, amount: int) -> tuple[int, float]:
        now = time.monotonic()
        if now >= self._local_window_ends_at:
            self._local_counts, self._local_window_ends_at = {}, now + _WINDOW_MS / 1000
        self._local_counts[counter] = self._local_counts.get(counter, 0) + amount
        return self._local_counts[counter], self._local_window_ends_at - now
