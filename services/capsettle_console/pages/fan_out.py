"""Tells every console's live streams that something has changed, and shares what they draw, through Redis.

Redis holds only a token that stands for the latest change, and pages drawn under that token. Both are made
again when they are gone, and while Redis is away each stream looks for itself every few seconds.
"""

import asyncio
import hashlib
import time
import uuid
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import suppress
from functools import partial
from weakref import WeakValueDictionary

from redis.asyncio import Redis
from redis.exceptions import RedisError

from capsettle.contracts.messages.alerts import AlertChanged
from capsettle.contracts.messages.base import Message
from capsettle.contracts.messages.emergency import ClockSet, DayDeclared
from capsettle.contracts.messages.results import IntervalPriced
from capsettle.runtime.service import Handler, Runtime
from capsettle.runtime.settings import Settings
from capsettle.runtime.transaction import Transaction

_QUIET_S = 10  # an interval ends, or a service stops, without any message
_WITHOUT_REDIS_S = 3
_AWAY = (RedisError, OSError)


def _changes(settings: Settings) -> str:
    """Both the channel and the token's key."""
    return f"{settings.namespace}:live"


def _announce(runtime: Runtime) -> None:
    name = _changes(runtime.settings)
    with suppress(*_AWAY):
        runtime.redis.set(name, uuid.uuid4().hex)
        runtime.redis.publish(name, "")


def _note_change(runtime: Runtime, tx: Transaction, _: Message) -> None:
    if not any(getattr(each, "func", None) is _announce for each in tx.after_commit):
        tx.after_commit.append(partial(_announce, runtime))


HANDLERS: dict[type[Message], Handler] = dict.fromkeys(
    (IntervalPriced, AlertChanged, DayDeclared, ClockSet), _note_change
)


class FanOut:
    def __init__(self, settings: Settings) -> None:
        self._name = _changes(settings)
        self._redis = Redis.from_url(
            settings.redis_url.get_secret_value(),
            socket_timeout=2,
            socket_connect_timeout=2,
            max_connections=10_000,  # each stream listens on its own
            decode_responses=True,
        )
        self._drawing: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()

    async def moments(self) -> AsyncGenerator[None]:
        """At once, then whenever a page may have changed. Changes during a redraw count as one."""
        while True:
            with suppress(*_AWAY):
                async with self._redis.pubsub() as listener:
                    await listener.subscribe(self._name)
                    while True:
                        await listener.get_message(timeout=_QUIET_S)  # the first confirms the subscription
                        while await listener.get_message():
                            pass
                        yield
            yield
            await asyncio.sleep(_WITHOUT_REDIS_S)

    async def shared(self, what: str, draw: Callable[[], Awaitable[str]]) -> str:
        """`what` must name the page and all that decides who may see it."""
        async with self._drawing.setdefault(what, asyncio.Lock()):
            try:
                fresh = uuid.uuid4().hex
                token = str(await self._redis.set(self._name, fresh, nx=True, get=True) or fresh)
                state = f"{what} {token} {time.time() // _QUIET_S}"
                key = f"{self._name}:{hashlib.sha256(state.encode()).hexdigest()}"
                if drawn := await self._redis.get(key):
                    return str(drawn)
            except _AWAY:
                return await draw()
            page = await draw()
            with suppress(*_AWAY):
                await self._redis.set(key, page, ex=_QUIET_S)
            return page
