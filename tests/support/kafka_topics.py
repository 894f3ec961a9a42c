"""A test's own producer, consumer and admin client on the stack's Kafka, which retry through outages."""

import asyncio
import time
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

_PATIENCE_S = 180


class Topics:
    def __init__(self, environment):
        self._servers = environment["CAPSETTLE_KAFKA_BOOTSTRAP_SERVERS"]
        self._prefix = environment.get("CAPSETTLE_NAMESPACE", "capsettle") + "."

    def send(self, topic, records):
        """Each `(key, body)`. Returns once Kafka has acknowledged them, however often that takes."""

        async def send():
            producer = AIOKafkaProducer(bootstrap_servers=self._servers, acks="all", request_timeout_ms=5_000)
            async with _started(producer):
                for key, body in records:
                    await producer.send_and_wait(self._prefix + topic, body, key)

        _patiently(send)

    def read(self, topic):
        """Every `(key, body)` so far."""

        async def read():
            name, found = self._prefix + topic, []
            consumer = AIOKafkaConsumer(name, bootstrap_servers=self._servers, auto_offset_reset="earliest")
            async with _started(consumer):
                partitions = [
                    TopicPartition(name, each) for each in consumer.partitions_for_topic(name) or ()
                ]
                written = sum((await consumer.end_offsets(partitions)).values())
                while len(found) < written:
                    for records in (await consumer.getmany(timeout_ms=200)).values():
                        found += [(record.key, record.value) for record in records]
            return found

        return _patiently(read)

    def workers(self, service):
        """How many the service's consumer group has settled on; none while it is rebalancing."""

        async def ask():
            admin = AIOKafkaAdminClient(bootstrap_servers=self._servers)
            try:
                await admin.start()
                (answer,) = await admin.describe_consumer_groups([self._prefix + service])
            finally:
                await admin.close()
            _, _, state, _, _, members, *_ = answer.groups[0]
            return len(members) if state == "Stable" else 0

        return _patiently(ask)


@asynccontextmanager
async def _started(client):
    """The client's own `async with` leaves it open when Kafka is down at the start."""
    try:
        await client.start()
        yield
    finally:
        await client.stop()


def _patiently(attempt):
    async def bounded():
        return await asyncio.wait_for(attempt(), 15)

    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            return asyncio.run(bounded())
        except (KafkaError, TimeoutError, OSError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
