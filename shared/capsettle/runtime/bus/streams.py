"""The bus on Redis Streams, for one machine that cannot get Kafka.

Redis never delivers an entry again by itself, so a sweep reclaims those that were read but not acknowledged.
"""

import asyncio
from collections.abc import Collection, Sequence
from typing import Any

from faststream import AckPolicy
from faststream.redis import RedisBroker, StreamSub
from faststream.redis.parser import BinaryMessageFormatV1
from redis.asyncio import Redis
from redis.exceptions import ResponseError

from capsettle.contracts.topics import Topic
from capsettle.runtime.bus import Deliver, Position, Record
from capsettle.runtime.bus.library_logs import broker_log
from capsettle.runtime.logs import log
from capsettle.runtime.settings import Settings

_BATCH_RECORDS = 64  # Redis bounds a read by count only, and a record may be a megabyte
_CONSUMER = "worker"
_STALE_MS = 1_000
_KEPT_ENTRIES = 200
_SWEEP_S = 1

Entries = Sequence[tuple[bytes, dict[bytes, bytes]]]


async def describe(redis: Any, stream: str) -> tuple[Any, dict[str, Any]]:
    """A stream and its groups by name, at one moment."""
    async with redis.pipeline(transaction=True) as together:
        about, groups = await together.xinfo_stream(stream).xinfo_groups(stream).execute()
    return about, {group["name"].decode(): group for group in groups}


class Subscription:
    def __init__(self, redis: Any, stream: str, topic: str, group: str, deliver: Deliver) -> None:
        self._redis = redis
        self._stream = stream
        self._topic = topic
        self._group = group
        self._deliver = deliver
        self._subscriber: Any = None
        self._busy = False

    async def keep_reading(self, broker: RedisBroker) -> None:
        """Start, or start again: FastStream gives up on a stream that was wiped."""
        if self._subscriber and self._subscriber.running:
            return
        try:  # Made here, since FastStream would begin a new group at the stream's end.
            await self._redis.xgroup_create(self._stream, self._group, id="0", mkstream=True)
        except ResponseError as error:
            if "BUSYGROUP" not in str(error):
                raise

        async def handle(entries: Entries) -> None:
            self._busy = True
            try:
                await self._handle(entries)
            finally:
                self._busy = False

        reading = StreamSub(
            self._stream,
            group=self._group,
            consumer=_CONSUMER,
            batch=True,
            max_records=_BATCH_RECORDS,
            polling_interval=1_000,
        )
        subscriber = broker.subscriber(stream=reading, ack_policy=AckPolicy.MANUAL, no_reply=True)
        subscriber(handle, parser=_unparsed, decoder=_entries)
        await subscriber.start()
        self._subscriber = subscriber

    async def sweep(self) -> None:
        """Redeliver entries that were never acknowledged, and trim a stream that every group has handled."""
        while not self._busy:
            _, entries, *_ = await self._redis.xautoclaim(
                self._stream, self._group, _CONSUMER, _STALE_MS, count=_BATCH_RECORDS
            )
            if not entries:
                break
            await self._handle(entries)
        about, groups = await describe(self._redis, self._stream)
        last = about["last-generated-id"]
        done = all(group["last-delivered-id"] == last and not group["pending"] for group in groups.values())
        if done and about["length"] > _KEPT_ENTRIES:
            await self._redis.xtrim(self._stream, minid=last, approximate=False)

    async def _handle(self, entries: Entries) -> None:
        bodies = (BinaryMessageFormatV1.parse(next(iter(fields.values()), b""))[0] for _, fields in entries)
        await self._deliver([Record(self._topic, body) for body in bodies])
        await self._redis.xack(self._stream, self._group, *(entry_id for entry_id, _ in entries))


async def _unparsed(batch: Any, parse: Any) -> Any:
    """The default parser would decode every body as JSON and encode it again."""
    message = await parse({**batch, "data": []})
    message.raw_message = batch
    return message


async def _entries(message: Any) -> Entries:
    return list(zip(message.raw_message["message_ids"], message.raw_message["data"], strict=True))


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
