"""How a service reads one Redis stream. Redis never delivers an entry again unless it is asked to."""

from collections.abc import Sequence
from typing import Any

from faststream import AckPolicy
from faststream.redis import RedisBroker, StreamSub
from faststream.redis.parser import BinaryMessageFormatV1
from redis.exceptions import ResponseError

from capsettle.runtime.bus import Deliver, Record

_BATCH_RECORDS = 64  # Redis bounds a read by count only, and a record may be a megabyte
_CONSUMER = "worker"
_STALE_MS = 1_000
_KEPT_ENTRIES = 200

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
