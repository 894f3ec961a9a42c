"""The bus on Redis Streams, for one machine that cannot get Kafka."""

import asyncio
from collections.abc import Collection, Sequence
from typing import Any

from faststream.redis import RedisBroker
from redis.asyncio import Redis

from capsettle.contracts.topics import Topic
from capsettle.runtime.bus import Deliver, Position, Record
from capsettle.runtime.bus.library_logs import broker_log
from capsettle.runtime.bus.streams_subscription import Subscription, describe
from capsettle.runtime.logs import log
from capsettle.runtime.settings import Settings

_SWEEP_S = 1


class StreamsBus:
    def __init__(self, settings: Settings) -> None:
        self._url = settings.redis_url.get_secret_value()
        self._prefix = f"{settings.namespace}."
        self._redis: Any = Redis.from_url(self._url, socket_timeout=10, protocol=2)
        self._broker = self._new_broker()
        self._sweeper: asyncio.Task[None] | None = None

    def _new_broker(self) -> RedisBroker:
        return RedisBroker(self._url, logger=broker_log, apply_types=False, graceful_timeout=3)

    async def start(self, group: str, topics: Collection[Topic], deliver: Deliver) -> None:
        subscriptions: dict[str, Subscription] = {}
        one_at_a_time = asyncio.Lock()

        async def deliver_in_turn(records: Sequence[Record]) -> None:
            async with one_at_a_time:
                await deliver(records)

        async def find_streams() -> None:
            for stream in await self._streams(topics):
                if stream not in subscriptions:
                    topic = stream.removeprefix(self._prefix)
                    subscriptions[stream] = Subscription(self._redis, stream, topic, group, deliver_in_turn)
                await subscriptions[stream].keep_reading(self._broker)

        async def keep_sweeping() -> None:
            while True:
                await asyncio.sleep(_SWEEP_S)
                try:
                    await find_streams()
                    for subscription in subscriptions.values():
                        await subscription.sweep()
                except Exception as error:  # Redis is away, or a delivery failed: both are tried again
                    log.warning("sweep_failed", error=repr(error))

        await self._broker.start()
        await find_streams()
        self._sweeper = asyncio.create_task(keep_sweeping())

    async def _streams(self, topics: Collection[Topic]) -> list[str]:
        streams = [self._prefix + topic for topic in topics if topic is not Topic.INTAKE]
        if Topic.INTAKE in topics:
            found = self._redis.scan_iter(f"{self._prefix}{Topic.INTAKE}.*", count=1_000, _type="stream")
            streams += {name.decode() async for name in found}
        return streams

    async def send(self, records: Sequence[Record]) -> None:
        await self._broker.connect()
        async with self._redis.pipeline(transaction=False) as pipeline:
            for record in records:
                await self._broker.publish(record.body, stream=self._prefix + record.topic, pipeline=pipeline)
            await pipeline.execute()

    async def create(self, topics: Collection[str]) -> None:
        """A stream appears when it is first written to."""

    async def position(self, group: str, topics: Collection[Topic]) -> Position:
        await self._redis.ping()
        written = lag = 0
        for stream in await self._streams(topics):
            if await self._redis.exists(stream):
                about, groups = await describe(self._redis, stream)
                written += about["entries-added"]
                if ours := groups.get(group):
                    # After a trim Redis may not know the lag. A group that is behind then counts as 1.
                    is_behind = ours["last-delivered-id"] != about["last-generated-id"]
                    lag += (ours["lag"] or is_behind) + ours["pending"]
                else:
                    lag += about["length"]
        return Position(written, lag)

    async def stop(self) -> None:
        if self._sweeper:
            self._sweeper.cancel()
        stopping, self._broker = self._broker, self._new_broker()
        await stopping.stop()
        await self._redis.aclose()
