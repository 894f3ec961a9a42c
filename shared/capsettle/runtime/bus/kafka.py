"""The bus on Apache Kafka, through FastStream."""

import asyncio
import logging
import re
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from faststream import AckPolicy
from faststream.kafka import KafkaBroker
from faststream.kafka.security import parse_security

from capsettle.contracts.topics import Topic
from capsettle.runtime.bus import Deliver, Position, Record
from capsettle.runtime.bus.kafka_admin import KafkaAdmin
from capsettle.runtime.bus.kafka_security import security
from capsettle.runtime.settings import Settings

_TIMEOUT_S = 15
# FastStream sleeps this long after an empty poll, so it is also the delay that a quiet topic adds.
_POLL_MS = 40
_BATCH_RECORDS = 256
_SESSION_MS = 10_000


class KafkaBus:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._prefix = f"{settings.namespace}."
        self._servers = (settings.kafka_bootstrap_servers or "").split(",")
        self._security = security(settings)
        self._consumer: KafkaBroker | None = None
        self._producer: KafkaBroker | None = None
        self._admin: KafkaAdmin | None = None
        self._admin_turn = asyncio.Lock()

    def _broker(self, **options: Any) -> KafkaBroker:
        return KafkaBroker(
            self._servers,
            security=self._security,
            logger=logging.getLogger("faststream"),
            apply_types=False,
            graceful_timeout=5,
            **options,
        )

    def _pattern(self, topics: Collection[Topic]) -> str:
        names = (re.escape(topic) + (r"\..+" if topic is Topic.INTAKE else "") for topic in topics)
        return f"^{re.escape(self._prefix)}({'|'.join(names)})$"

    async def start(self, group: str, topics: Collection[Topic], deliver: Deliver) -> None:
        await self.create([topic for topic in Topic if topic is not Topic.INTAKE])
        if not topics:
            return
        # A new participant's topic is noticed when metadata is next refreshed.
        self._consumer = self._broker(consumer_only=True, metadata_max_age_ms=3_000)

        async def without_headers(records: Any, parse: Any) -> Any:
            # One header that is null or not UTF-8 would make the default parser drop the whole batch.
            return await parse(tuple(replace(record, headers=()) for record in records))

        async def as_records(message: Any) -> list[Record]:
            return [Record(r.topic.removeprefix(self._prefix), r.value or b"") for r in message.raw_message]

        async def handle(records: list[Record]) -> None:
            await deliver(records)

        self._consumer.subscriber(
            pattern=self._pattern(topics),
            group_id=self._prefix + group,
            batch=True,
            batch_timeout_ms=_POLL_MS,
            max_records=_BATCH_RECORDS,
            fetch_max_bytes=8 * 2**20,
            session_timeout_ms=_SESSION_MS,
            heartbeat_interval_ms=1_000,
            auto_offset_reset="earliest",
            ack_policy=AckPolicy.NACK_ON_ERROR,
            no_reply=True,
        )(handle, parser=without_headers, decoder=as_records)
        await self._consumer.start()

    async def send(self, records: Sequence[Record]) -> None:
        try:
            async with asyncio.timeout(_TIMEOUT_S):
                if self._producer is None:
                    self._producer = self._broker(acks="all", enable_idempotence=True, max_batch_size=2**19)
                    await self._producer.connect()
                # Not publish_batch, which ignores keys when it picks a partition.
                pending = [
                    await self._producer.publish(
                        body, self._prefix + topic, key=key.encode(), no_confirm=True
                    )
                    for topic, body, key in records
                ]
                await asyncio.gather(*pending)
        except Exception:
            # After an outage an idempotent producer can be stuck for good, so it is made anew.
            failed, self._producer = self._producer, None
            await _close(failed)
            raise

    async def create(self, topics: Collection[str]) -> None:
        shared_out = (Topic.READINGS, Topic.INTAKE)
        partitions = {
            self._prefix + topic: self._settings.kafka_partitions if topic.startswith(shared_out) else 1
            for topic in topics
        }
        await self._ask(lambda admin: admin.create(partitions, self._settings.kafka_replication_factor))

    async def position(self, group: str, topics: Collection[Topic]) -> Position:
        pattern = re.compile(self._pattern(topics))
        found: Position = await self._ask(lambda admin: admin.position(self._prefix + group, pattern.match))
        return found

    async def _ask(self, question: Any) -> Any:
        async with self._admin_turn:
            try:
                async with asyncio.timeout(_TIMEOUT_S):
                    if self._admin is None:
                        connection = {"bootstrap_servers": self._servers, **parse_security(self._security)}
                        self._admin = KafkaAdmin(connection)
                        await self._admin.start()
                    return await question(self._admin)
            except BaseException:
                failed, self._admin = self._admin, None
                await _close(failed)
                raise

    async def stop(self) -> None:
        clients = (self._consumer, self._producer, self._admin)
        self._consumer = self._producer = self._admin = None
        await asyncio.gather(*map(_close, clients))


async def _close(client: KafkaBroker | KafkaAdmin | None) -> None:
    if client is not None:
        with suppress(Exception):  # it is being thrown away, often because its server is gone
            await asyncio.wait_for(client.stop(), timeout=6)
