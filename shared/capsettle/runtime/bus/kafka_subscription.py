"""How a service reads Kafka: in batches of raw bytes, committing only what has been handled."""

import asyncio
import logging
import re
import sys
from collections.abc import Collection
from dataclasses import replace
from typing import Any

from aiokafka.errors import CommitFailedError, IllegalStateError
from faststream import AckPolicy
from faststream.kafka import KafkaBroker

from capsettle.contracts.topics import Topic
from capsettle.runtime.bus import Deliver, Record
from capsettle.runtime.bus.library_logs import broker_log

SESSION_MS = 10_000
_BATCH_RECORDS = 256
_RETRY_S = 0.5
# A poll returns as soon as there are records, but FastStream sleeps this long after an empty one.
_POLL_FOR_EVER_MS = sys.maxsize
# A fetch leaves out any partition whose records are still being handled. New records on that partition wait
# until the fetch returns, so this is the longest delay that an idle fetch can add.
_FETCH_WAIT_MS = 200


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
