"""The bus on Redis Streams, for one machine that cannot get Kafka. It allows one worker for each service."""

import asyncio
import logging
from collections.abc import Collection, Sequence
from contextlib import suppress
from typing import Any

from faststream import AckPolicy
from faststream.redis import RedisBroker, StreamSub
from faststream.redis.parser import BinaryMessageFormatV1
from redis.asyncio import Redis
from redis.exceptions import RedisError, ResponseError

from capsettle.contracts.topics import Topic
from capsettle.runtime.bus import Deliver, Position, Record
from capsettle.runtime.logs import log
from capsettle.runtime.settings import Settings

_BATCH_RECORDS = 256
_CONSUMER = "worker"
_SWEEP_S = 1
_STALE_MS = 1_000
_KEPT_ENTRIES = 1_000


class StreamsBus:
    def __init__(self, settings: Settings) -> None:
        url = settings.redis_url.get_secret_value()
        self._prefix = f"{settings.namespace}."
        self._redis: Any = Redis.from_url(url, socket_timeout=10, protocol=2)
        self._broker = RedisBroker(url, logger=logging.getLogger("faststream"), apply_types=False)
        self._subscribed: set[str] = set()
        self._handling = asyncio.Lock()
        self._sweeper: asyncio.Task[None] | None = None

    async def start(self, group: str, topics: Collection[Topic], deliver: Deliver) -> None:
        await self._broker.start()
        await self._sweep(group, topics, deliver)

        async def keep_sweeping() -> None:
            while True:
                await asyncio.sleep(_SWEEP_S)
                try:
                    await self._sweep(group, topics, deliver)
                except (RedisError, OSError) as error:
                    log.warning("bus_unreachable", error=str(error))

        self._sweeper = asyncio.create_task(keep_sweeping())

    async def _sweep(self, group: str, topics: Collection[Topic], deliver: Deliver) -> None:
        """Find new topics, and take back what was read but never acknowledged: Redis does not redeliver."""
        for stream in await self._streams(topics):
            if stream not in self._subscribed:
                await self._subscribe(stream, group, deliver)
            async with self._handling:
                _, entries, *_ = await self._redis.xautoclaim(stream, group, _CONSUMER, _STALE_MS)
                if entries:
                    await deliver(self._records(stream, [fields for _, fields in entries]))
                    await self._redis.xack(stream, group, *(entry_id for entry_id, _ in entries))
            await self._trim(stream)

    async def _subscribe(self, stream: str, group: str, deliver: Deliver) -> None:
        # Made here, since FastStream would begin a new group at the stream's end.
        with suppress(ResponseError):
            await self._redis.xgroup_create(stream, group, id="0", mkstream=True)

        async def as_records(message: Any) -> list[Record]:
            return self._records(stream, message.raw_message["data"])

        async def handle(records: list[Record]) -> None:
            async with self._handling:
                await deliver(records)

        subscriber = self._broker.subscriber(
            stream=StreamSub(
                stream,
                group=group,
                consumer=_CONSUMER,
                batch=True,
                max_records=_BATCH_RECORDS,
                polling_interval=500,
            ),
            ack_policy=AckPolicy.NACK_ON_ERROR,
            no_reply=True,
        )
        subscriber(handle, decoder=as_records)
        await subscriber.start()
        self._subscribed.add(stream)

    def _records(self, stream: str, entries: Sequence[dict[bytes, bytes]]) -> list[Record]:
        bodies = (BinaryMessageFormatV1.parse(next(iter(fields.values()), b""))[0] for fields in entries)
        return [Record(stream.removeprefix(self._prefix), body) for body in bodies]

    async def _trim(self, stream: str) -> None:
        """Streams live in memory, so a long one is cut whenever every group has handled all of it."""
        async with self._redis.pipeline(transaction=True) as together:
            about, groups = await together.xinfo_stream(stream).xinfo_groups(stream).execute()
        last = about["last-generated-id"]
        done = all(group["last-delivered-id"] == last and not group["pending"] for group in groups)
        if done and about["length"] > _KEPT_ENTRIES:
            await self._redis.xtrim(stream, minid=last)

    async def _streams(self, topics: Collection[Topic]) -> list[str]:
        streams = [self._prefix + topic for topic in topics if topic is not Topic.INTAKE]
        if Topic.INTAKE in topics:
            found = self._redis.scan_iter(f"{self._prefix}{Topic.INTAKE}.*", count=1_000, _type="stream")
            streams += [name.decode() async for name in found]
        return streams

    async def send(self, records: Sequence[Record]) -> None:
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
                async with self._redis.pipeline(transaction=True) as together:
                    about, groups = await together.xinfo_stream(stream).xinfo_groups(stream).execute()
                ours = next((each for each in groups if each["name"].decode() == group), None)
                written += about["entries-added"]
                lag += (ours["lag"] or 0) + ours["pending"] if ours else about["length"]
        return Position(written, lag)

    async def stop(self) -> None:
        if self._sweeper:
            self._sweeper.cancel()
        await self._broker.stop()
        await self._redis.aclose()
