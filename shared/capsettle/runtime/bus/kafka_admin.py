"""Creating Kafka topics, and asking how far a group has read."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import NoError, TopicAlreadyExistsError, for_code

from capsettle.runtime.bus import Position

_REQUEST_TIMEOUT_MS = 5_000


class KafkaAdmin:
    def __init__(self, connection: Mapping[str, Any]) -> None:
        self._admin = AIOKafkaAdminClient(**connection, request_timeout_ms=_REQUEST_TIMEOUT_MS)
        self._offsets = AIOKafkaConsumer(**connection, request_timeout_ms=_REQUEST_TIMEOUT_MS)

    async def start(self) -> None:
        await self._admin.start()
        await self._offsets.start()

    async def stop(self) -> None:
        await self._admin.close()
        await self._offsets.stop()

    async def create(self, partitions: Mapping[str, int], replication_factor: int) -> None:
        """Topics that exist are left alone, so an installation may create them itself."""
        missing = partitions.keys() - set(await self._admin.list_topics())
        if not missing:
            return
        wanted = [NewTopic(name, partitions[name], 1) for name in sorted(missing)]
        for topic in wanted:
            # The constructor refuses -1, which the protocol takes as the cluster's default.
            topic.replication_factor = replication_factor
        response = await self._admin.create_topics(wanted)
        for name, code, *_ in response.topic_errors:
            if for_code(code) not in (NoError, TopicAlreadyExistsError):
                raise for_code(code)(f"creating topic {name}")

    async def position(self, group: str, is_read: Callable[[str], bool]) -> Position:
        partitions = await self._partitions(
            [name for name in await self._admin.list_topics() if is_read(name)]
        )
        if not partitions:
            return Position(0, 0)
        committed = await self._admin.list_consumer_group_offsets(group)
        ends = await self._offsets.end_offsets(partitions)
        firsts = await self._offsets.beginning_offsets(partitions)
        read_to = {
            each: max(firsts[each], committed[each].offset if each in committed else 0) for each in ends
        }
        return Position(sum(ends.values()), sum(max(0, end - read_to[each]) for each, end in ends.items()))

    async def _partitions(self, topics: Collection[str]) -> list[TopicPartition]:
        described = await self._admin.describe_topics(list(topics)) if topics else []
        return [
            TopicPartition(topic["topic"], each["partition"])
            for topic in described
            for each in topic["partitions"]
        ]
