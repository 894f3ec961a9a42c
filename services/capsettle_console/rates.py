"""Allowances for a minute, counted in Redis so that all consoles share them.

While Redis is away each console counts by itself: readings must not be refused for want of a counter.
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

_WINDOW_MS = 60_000
_ANSWER_S = 1
_REST_S = 3
_SPEND = """
    local spent = redis.call('INCRBY', KEYS[1], ARGV[1])
    if redis.call('PTTL', KEYS[1]) < 0 then redis.call('PEXPIRE', KEYS[1], ARGV[2]) end
    return {spent, redis.call('PTTL', KEYS[1])}
"""


@dataclass(frozen=True)
class Allowance:
    name: str
    most: int
    described: str


class Rates:
    def __init__(self, settings: Settings) -> None:
        self._prefix = f"{settings.namespace}:rate"
        self._redis = Redis.from_url(
            settings.redis_url.get_secret_value(),
            socket_timeout=_ANSWER_S,
            socket_connect_timeout=_ANSWER_S,
            retry=Retry(NoBackoff(), 1),  # once, for a connection from before a restart
        )
        self._failed_at = -math.inf
        self._own: dict[str, int] = {}
        self._own_until = -math.inf

    @property
    def is_shared(self) -> bool:
        return time.monotonic() - self._failed_at > _REST_S

    async def spend(self, allowance: Allowance, who: str, amount: int = 1) -> None:
        """Refused once the allowance is used up. Whatever uses up the last of it still passes."""
        spent, left_s = await self._add(f"{self._prefix}:{allowance.name}:{who}", amount)
        if spent - amount >= allowance.most:
            detail = f"the limit is {allowance.described} a minute; nothing was stored"
            raise RefusedError(429, detail, retry_after_s=max(1, math.ceil(left_s)))

    async def _add(self, counter: str, amount: int) -> tuple[int, float]:
        if self.is_shared:
            try:
                spent, left_ms = await self._redis.eval(_SPEND, 1, counter, amount, _WINDOW_MS)
                return spent, left_ms / 1000
            except (RedisError, OSError) as error:
                log.warning("rate_limits_not_shared", error=repr(error))
                self._failed_at = time.monotonic()
        now = time.monotonic()
        if now >= self._own_until:
            self._own, self._own_until = {}, now + _WINDOW_MS / 1000
        self._own[counter] = self._own.get(counter, 0) + amount
        return self._own[counter], self._own_until - now
