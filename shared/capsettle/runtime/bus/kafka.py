"""The bus on Apache Kafka, through FastStream.

Records are read in batches of raw bytes, and an offset is committed only after its record has been handled.
"""

import asyncio
import logging
import re
import socket
import sys
from collections.abc import Awaitable, Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

from aiokafka.errors import CommitFailedError, IllegalStateError
from aiokafka.helpers import create_ssl_context
from faststream import AckPolicy
from faststream.kafka import KafkaBroker
from faststream.kafka.security import parse_security
from faststream.security import BaseSecurity, SASLPlaintext, SASLScram256, SASLScram512

from capsettle.contracts.topics import Topic
from capsettle.runtime.bus import Deliver, Position, Record
from capsettle.runtime.bus.kafka_admin import KafkaAdmin
from capsettle.runtime.bus.library_logs import broker_log
from capsettle.runtime.errors import OperatingError
from capsettle.runtime.settings import Settings

T = TypeVar("T")

SESSION_MS = 10_000
_BATCH_RECORDS = 256
_RETRY_S = 0.5
# A poll returns as soon as there are records, but FastStream sleeps this long after an empty one.
_POLL_FOR_EVER_MS = sys.maxsize
# A fetch leaves out any partition whose records are still being handled. New records on that partition wait
# until the fetch returns, so this is the longest delay that an idle fetch can add.
_FETCH_WAIT_MS = 200
_MECHANISMS: dict[str, type[SASLPlaintext | SASLScram256 | SASLScram512]] = {
    "PLAIN": SASLPlaintext,
    "SCRAM-SHA-256": SASLScram256,
    "SCRAM-SHA-512": SASLScram512,
}
_TIMEOUT_S = 15
_HANDLER_GRACE_S = 3
_CLOSED_WITHIN_S = 4
_NEW_TOPICS_MS = 1_000


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """A commit that meets a rebalance fails, and its records are simply delivered again."""
    return not (record.exc_info and isinstance(record.exc_info[1], CommitFailedError | IllegalStateError))


broker_log.addFilter(_is_worth_logging)


def subscribe(
    broker: KafkaBroker, prefix: str, group: str, topics: Collection[Topic], deliver: Deliver
) -> None:
    async def as_records(message: Any) -> list[Record]:
        return [Record(each.topic.removeprefix(prefix), each.value or b"") for each in message.raw_message]

    async def handle(records: list[Record]) -> None:
        try:
            await deliver(records)
        except Exception:
            await asyncio.sleep(_RETRY_S)  # FastStream delivers them again at once
            raise

    # A pattern makes the client read the whole cluster's metadata, so it is used only where it must be.
    by_pattern = Topic.INTAKE in topics
    broker.subscriber(
        *(() if by_pattern else (prefix + topic for topic in topics)),
        pattern=_pattern(prefix, topics) if by_pattern else None,
        group_id=prefix + group,
        batch=True,
        batch_timeout_ms=_POLL_FOR_EVER_MS,
        max_records=_BATCH_RECORDS,
        fetch_max_wait_ms=_FETCH_WAIT_MS,
        fetch_max_bytes=8 * 2**20,
        max_partition_fetch_bytes=4 * 2**20,
        session_timeout_ms=SESSION_MS,
        heartbeat_interval_ms=1_000,
        isolation_level="read_committed",  # a participant's aborted transaction was never sent
        auto_offset_reset="earliest",
        ack_policy=AckPolicy.NACK_ON_ERROR,
        no_reply=True,
    )(handle, parser=_without_headers, decoder=as_records)


def _pattern(prefix: str, topics: Collection[Topic]) -> str:
    names = (re.escape(topic) + (r"\..+" if topic is Topic.INTAKE else "") for topic in topics)
    return f"^{re.escape(prefix)}({'|'.join(names)})$"


async def _without_headers(records: Any, parse: Any) -> Any:
    """One header that is null or not UTF-8 would make the default parser drop the whole batch."""
    return await parse(tuple(replace(record, headers=()) for record in records))


def security(settings: Settings) -> BaseSecurity:
    files = {
        "cafile": settings.kafka_ca_file,
        "certfile": settings.kafka_cert_file,
        "keyfile": settings.kafka_key_file,
    }
    given = {name: str(path) for name, path in files.items() if path}
    try:
        context = create_ssl_context(**given) if settings.kafka_tls else None
    except OSError as error:
        raise OperatingError(f"cannot use Kafka's TLS files {', '.join(given.values())}: {error}") from error
    if settings.kafka_sasl_mechanism and settings.kafka_username and settings.kafka_password:
        return _MECHANISMS[settings.kafka_sasl_mechanism](
            username=settings.kafka_username,
            password=settings.kafka_password.get_secret_value(),
            ssl_context=context,
            use_ssl=settings.kafka_tls,
        )
    return BaseSecurity(ssl_context=context, use_ssl=settings.kafka_tls)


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
