"""Creating Kafka topics, and asking how far a group has read."""

import asyncio
from collections.abc import Collection, Mapping
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import KafkaError, NoError, TopicAlreadyExistsError, for_code
from aiokafka.protocol.group import LeaveGroupRequest

from capsettle.runtime.bus import Position

_REQUEST_TIMEOUT_MS = 10_000
_RETRY_MS = 25
_LOOK_MS = 100


class KafkaAdmin:
    def __init__(self, connection: Mapping[str, Any]) -> None:
        options = {**connection, "request_timeout_ms": _REQUEST_TIMEOUT_MS, "retry_backoff_ms": _RETRY_MS}
        self._admin = AIOKafkaAdminClient(**options)
        self._reader = AIOKafkaConsumer(
            **options, isolation_level="read_committed", fetch_max_wait_ms=10, consumer_timeout_ms=60_000
        )
        self._gaps_hold_records: dict[tuple[TopicPartition, range], bool | None] = {}

    async def start(self) -> None:
        await self._admin.start()
        await self._reader.start()

    async def stop(self) -> None:
        await self._admin.close()
        await self._reader.stop()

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
        for name, code, *detail in response.topic_errors:
            if for_code(code) not in (NoError, TopicAlreadyExistsError):
                raise for_code(code)(f"creating topic {name}", *detail)
        # The brokers learn of a topic after the controller has answered.
        while missing - set(await self._admin.list_topics()):
            await asyncio.sleep(_RETRY_MS / 1000)

    async def evict(self, group: str, client_id: str) -> None:
        """Take a killed worker out of its group, which would otherwise wait for its session to run out."""
        coordinator = await self._coordinator(group)
        for response in await self._admin.describe_consumer_groups([group], coordinator):
            for member in response.to_object()["groups"][0]["members"]:
                if member["client_id"] == client_id:
                    await self._admin._send_request(
                        LeaveGroupRequest(group, member["member_id"]), coordinator
                    )

    async def _coordinator(self, group: str) -> int:
        while True:
            try:
                return int(await self._admin.find_coordinator(group))
            except KafkaError as error:  # a new cluster has none until it is first asked
                if not error.retriable:
                    raise
                await asyncio.sleep(_RETRY_MS / 1000)

    async def position(self, group: str, own: Collection[str], family: str | None) -> Position:
        """Over the topics named, and every one whose name begins with `family`."""
        partitions = await self._partitions(own, family)
        if not partitions:
            return Position(0, 0)
        known = self._reader.assignment()
        wanted = partitions | {each for each in known if not (family and each.topic.startswith(family))}
        if wanted != known:
            self._reader.assign(list(wanted))  # or it would look up one topic's leaders at a time
            self._reader.pause(*wanted)
        # Commits are read before ends, so a record that arrives in between counts as lag.
        committed = await self._admin.list_consumer_group_offsets(group, await self._coordinator(group))
        read_to = {each: committed[each].offset if each in committed else 0 for each in partitions}
        ends = await self._reader.end_offsets(list(partitions))
        behind = [each for each in partitions if read_to[each] < ends[each]]
        firsts = await self._reader.beginning_offsets(behind) if behind else {}
        unread = {each: range(max(firsts[each], read_to[each]), ends[each]) for each in behind}
        gaps = {gap for gap in unread.items() if gap[0].topic not in own}
        empty = await self._empty(gaps) if family else set()
        return Position(sum(ends.values()), sum(len(unread[each]) for each in unread if each not in empty))

    async def _empty(self, unread: set[tuple[TopicPartition, range]]) -> set[TopicPartition]:
        """The partitions whose unread offsets hold no records.

        A Kafka transaction's commit markers use up offsets but are never delivered, so they look like lag.
        If a gap is the same as at the last call, read it once to see whether it has any records.
        """
        earlier = self._gaps_hold_records
        self._gaps_hold_records = {gap: earlier.get(gap) for gap in unread}
        for gap in unread & earlier.keys():
            if earlier[gap] is None:
                self._gaps_hold_records[gap] = await self._holds_records(*gap)
        return {partition for (partition, _), holds in self._gaps_hold_records.items() if holds is False}

    async def _holds_records(self, partition: TopicPartition, offsets: range) -> bool:
        self._reader.seek(partition, offsets.start)
        self._reader.resume(partition)
        try:
            while await self._reader.position(partition) < offsets.stop:
                if await self._reader.getmany(partition, timeout_ms=_LOOK_MS, max_records=1):
                    return True
            return False
        finally:
            self._reader.pause(partition)

    async def _partitions(self, own: Collection[str], family: str | None) -> set[TopicPartition]:
        described = await self._admin.describe_topics(None if family else list(own))
        found = {
            topic["topic"]: topic["partitions"]
            for topic in described
            if topic["topic"] in own or (family and topic["topic"].startswith(family))
        }
        if missing := [name for name in {*own, *found} if not found.get(name)]:
            raise KafkaError(f"cannot see topic {', '.join(sorted(missing))}")  # which is not "no lag"
        return {TopicPartition(name, each["partition"]) for name in found for each in found[name]}
