"""The bus on Apache Kafka, through FastStream."""

import asyncio
import socket
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from faststream.kafka import KafkaBroker
from faststream.kafka.security import parse_security

from capsettle.contracts.topics import Topic
from capsettle.runtime.bus import Deliver, Position, Record
from capsettle.runtime.bus.kafka_admin import KafkaAdmin
from capsettle.runtime.bus.kafka_security import security
from capsettle.runtime.bus.kafka_subscription import subscribe
from capsettle.runtime.bus.library_logs import broker_log
from capsettle.runtime.settings import Settings

T = TypeVar("T")

_TIMEOUT_S = 15
_HANDLER_GRACE_S = 3
_CLOSED_WITHIN_S = 4
_NEW_TOPICS_MS = 1_000


class KafkaBus:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._prefix = f"{settings.namespace}."
        self._servers = [each.strip() for each in (settings.kafka_bootstrap_servers or "").split(",")]
        self._security = security(settings)
        self._consumer: KafkaBroker | None = None
        self._producer: KafkaBroker | None = None
        self._admin: KafkaAdmin | None = None
        self._producer_lock = asyncio.Lock()
        self._admin_lock = asyncio.Lock()

    def _broker(self, **options: Any) -> KafkaBroker:
        return KafkaBroker(
            self._servers,
            security=self._security,
            logger=broker_log,
            apply_types=False,
            graceful_timeout=_HANDLER_GRACE_S,
            **options,
        )

    async def start(self, group: str, topics: Collection[Topic], deliver: Deliver) -> None:
        await self.create([topic for topic in Topic if topic is not Topic.INTAKE])
        if not topics:
            return
        # Only one process can listen on this host and port, so a group member of the same name has died.
        worker = f"{group}@{socket.gethostname()}:{self._settings.port or 'default'}"
        await self._with_admin(lambda admin: admin.evict(self._prefix + group, worker))
        # A new participant's topic is noticed when metadata is next refreshed.
        refresh = {"metadata_max_age_ms": _NEW_TOPICS_MS} if Topic.INTAKE in topics else {}
        self._consumer = self._broker(consumer_only=True, client_id=worker, **refresh)
        subscribe(self._consumer, self._prefix, group, topics, deliver)
        await self._consumer.start()

    async def send(self, records: Sequence[Record]) -> None:
        async with self._producer_lock:
            try:
                async with asyncio.timeout(_TIMEOUT_S):
                    await self._send(records)
            except BaseException:
                # After an outage an idempotent producer can be stuck for good, so it is made anew.
                failed, self._producer = self._producer, None
                await _close(failed)
                raise

    async def _send(self, records: Sequence[Record]) -> None:
        if self._producer is None:
            self._producer = self._broker(acks="all", enable_idempotence=True, max_batch_size=2**19)
            await self._producer.connect()
        # Not publish_batch, which ignores keys when it picks a partition.
        pending = [
            await self._producer.publish(body, self._prefix + topic, key=key.encode(), no_confirm=True)
            for topic, body, key in records
        ]
        await asyncio.gather(*pending)

    async def create(self, topics: Collection[str]) -> None:
        # An intake topic has one partition, so a correction cannot overtake the reading it corrects.
        partitions = {
            self._prefix + topic: self._settings.kafka_partitions if topic == Topic.READINGS else 1
            for topic in topics
        }
        await self._with_admin(
            lambda admin: admin.create(partitions, self._settings.kafka_replication_factor)
        )

    async def position(self, group: str, topics: Collection[Topic]) -> Position:
        own = [self._prefix + topic for topic in topics if topic is not Topic.INTAKE]
        family = f"{self._prefix}{Topic.INTAKE}." if Topic.INTAKE in topics else None
        return await self._with_admin(lambda admin: admin.position(self._prefix + group, own, family))

    async def _with_admin(self, call: Callable[[KafkaAdmin], Awaitable[T]]) -> T:
        async with self._admin_lock:
            try:
                async with asyncio.timeout(_TIMEOUT_S):
                    if self._admin is None:
                        connection = {"bootstrap_servers": self._servers, **parse_security(self._security)}
                        self._admin = KafkaAdmin(connection)
                        await self._admin.start()
                    return await call(self._admin)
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
            await asyncio.wait_for(client.stop(), timeout=_CLOSED_WITHIN_S)
