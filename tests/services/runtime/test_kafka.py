"""What other people's producers may put on an intake topic, and what only Kafka has."""

import asyncio

import pytest
from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import KafkaError

from capsettle.contracts.topics import Topic, intake_topic
from capsettle.runtime.bus import Position, Record
from tests.support.bus import until

pytestmark = pytest.mark.anyio
TOPIC = intake_topic("acme")


async def outside_producer(kafka, **options):
    await kafka.new().create([TOPIC])
    producer = AIOKafkaProducer(bootstrap_servers=kafka.settings.kafka_bootstrap_servers, **options)
    return await kafka.enter_async_context(producer), f"{kafka.settings.namespace}.{TOPIC}"


async def admin_of(kafka):
    admin = AIOKafkaAdminClient(bootstrap_servers=kafka.settings.kafka_bootstrap_servers)
    await admin.start()
    kafka.push_async_callback(admin.close)
    return admin


async def test_bad_headers_and_a_missing_body_cost_no_record_of_their_batch(kafka):
    producer, topic = await outside_producer(kafka)
    await producer.send(topic, b"null header", partition=0, headers=[("a", None)])
    await producer.send(topic, b"binary header", partition=0, headers=[("a", b"\xff")])
    await producer.send(topic, None, key=b"k", partition=0)
    await producer.send_and_wait(topic, b"plain", partition=0)

    reader = await kafka.reader(Topic.INTAKE)
    await reader.caught_up()
    assert reader.bodies == [b"null header", b"binary header", b"", b"plain"]


async def test_every_kind_of_compression_is_read(kafka):
    codecs = ["gzip", "lz4", "snappy", "zstd"]
    for codec in codecs:
        producer, topic = await outside_producer(kafka, compression_type=codec)
        await producer.send_and_wait(topic, codec.encode() * 500)

    reader = await kafka.reader(Topic.INTAKE)
    await reader.caught_up()
    assert sorted(reader.bodies) == [codec.encode() * 500 for codec in codecs]


async def test_an_aborted_transaction_is_not_read_and_leaves_no_lag(kafka):
    producer, topic = await outside_producer(kafka, transactional_id=kafka.settings.namespace)
    async with producer.transaction():
        await producer.send_and_wait(topic, b"meant", partition=0)
    await producer.begin_transaction()
    await producer.send_and_wait(topic, b"withdrawn", partition=0)
    await producer.abort_transaction()
    unread = kafka.new()
    assert all([(await unread.position("readers", [Topic.INTAKE])).lag for _ in range(3)])

    reader = await kafka.reader(Topic.INTAKE)
    await reader.caught_up()
    assert reader.bodies == [b"meant"]


async def test_a_rebalance_during_a_handler_loses_nothing_and_is_not_logged_as_a_failure(kafka, caplog):
    in_hand, go_on = asyncio.Event(), asyncio.Event()

    async def wait(_):
        in_hand.set()
        await go_on.wait()

    reader = await kafka.reader(Topic.REFERENCE, Topic.INTAKE, before=wait)
    await reader.bus.send([Record(Topic.REFERENCE, b"in hand")])
    await in_hand.wait()
    consumer = reader.bus._consumer.subscribers[0].consumer
    loop = asyncio.get_running_loop()

    def end_if_noticed():
        if len(consumer.subscription()) == 2:
            go_on.set()

    # The handler ends just as the new topic is noticed, while no partition is assigned.
    consumer._client.cluster.add_listener(lambda _: loop.call_soon(end_if_noticed))
    await reader.bus.create([TOPIC])
    await reader.bus.send([Record(TOPIC, b"new")])

    await until(lambda: b"new" in reader.bodies)
    await reader.caught_up()
    assert set(reader.bodies) == {b"in hand", b"new"}
    assert [record.message for record in caplog.records if record.exc_info] == []


async def test_a_worker_takes_the_place_of_one_that_was_killed_at_its_address(kafka, monkeypatch):
    monkeypatch.setattr("capsettle.runtime.bus.kafka.SESSION_MS", 1_800_000)  # too long to wait out
    killed = await kafka.reader(Topic.READINGS, port=8403)
    consumer = killed.bus._consumer.subscribers[0].consumer
    consumer._coordinator.generation = -1  # so it goes without a word, as after SIGKILL
    await killed.bus.stop()
    admin, group = await admin_of(kafka), f"{kafka.settings.namespace}.readers"

    async def members():
        (response,) = await admin.describe_consumer_groups([group])
        return len(response.to_object()["groups"][0]["members"])

    assert await members() == 1
    await kafka.reader(Topic.READINGS, port=8403)
    assert await members() == 1


async def test_readings_get_the_partitions_asked_for_and_a_missing_topic_is_not_called_caught_up(kafka):
    bus = kafka.new(kafka_partitions=3)
    await bus.create([Topic.READINGS, Topic.CHARGES])
    names = [f"{kafka.settings.namespace}.{topic}" for topic in (Topic.READINGS, Topic.CHARGES)]
    described = await (await admin_of(kafka)).describe_topics(names)

    assert {topic["topic"]: len(topic["partitions"]) for topic in described} == dict(
        zip(names, (3, 1), strict=True)
    )
    assert await bus.position("readers", [Topic.READINGS]) == Position(0, 0)
    with pytest.raises(KafkaError, match=r"cannot see topic .*coverage"):
        await bus.position("readers", [Topic.READINGS, Topic.COVERAGE])
