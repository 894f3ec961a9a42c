"""What the services rely on, on both transports."""

import asyncio
import random

import pytest

from capsettle.contracts.topics import Topic, intake_topic
from capsettle.runtime.bus import Position, Record
from capsettle.runtime.parts import MAX_RECORD_BYTES
from tests.support.bus import until

pytestmark = pytest.mark.anyio


def numbered(count, topic=Topic.READINGS, keys=8):
    return [
        Record(topic, f"{number % keys} {number}".encode(), str(number % keys)) for number in range(count)
    ]


async def test_every_group_gets_each_keys_records_once_and_in_order_even_if_it_starts_later(buses):
    sent = numbered(1_000)
    early = await buses.reader(Topic.READINGS, group="early")
    await early.bus.send([*sent, Record(Topic.AUDIT, b"not asked for")])
    late = await buses.reader(Topic.READINGS, group="late")

    for reader in (early, late):
        assert await reader.caught_up() == Position(written=1_000, lag=0)
        by_key = sorted(reader.bodies, key=lambda body: body[0])
        assert by_key == [record.body for record in sorted(sent, key=lambda record: record.key)]
        assert {record.topic for record in reader.records} == {Topic.READINGS}


async def test_records_come_again_after_a_handler_fails(buses):
    failures = [RuntimeError("first"), RuntimeError("second")]

    async def fail(_):
        if failures:
            raise failures.pop()

    sent = numbered(40)
    reader = await buses.reader(Topic.READINGS, before=fail)
    await reader.bus.send(sent)

    await reader.caught_up()
    assert not failures
    assert sorted(reader.bodies) == sorted(record.body for record in sent)


async def test_a_restart_repeats_what_was_in_hand_and_nothing_that_was_finished(buses):
    in_hand = asyncio.Event()

    async def die_on_the_second(records):
        if records[0].body == b"second":
            in_hand.set()
            raise asyncio.CancelledError

    first = await buses.reader(Topic.CHARGES, before=die_on_the_second)
    await first.bus.send([Record(Topic.CHARGES, b"first")])
    await first.caught_up()
    await first.bus.send([Record(Topic.CHARGES, b"second")])
    await in_hand.wait()
    await first.bus.stop()

    second = await buses.reader(Topic.CHARGES)
    await second.caught_up()
    assert second.bodies == [b"second"]


async def test_lag_counts_what_is_waiting_and_what_is_still_being_handled(buses):
    in_hand, go_on = asyncio.Event(), asyncio.Event()

    async def wait(_):
        in_hand.set()
        await go_on.wait()

    topics = [Topic.READINGS, Topic.COVERAGE]
    writer = await buses.writer()
    assert await writer.position("readers", topics) == Position(0, 0)
    await writer.send(numbered(5) + numbered(2, Topic.COVERAGE) + numbered(3, Topic.AUDIT))
    assert await writer.position("readers", topics) == Position(7, 7)

    reader = await buses.reader(*topics, before=wait)
    await in_hand.wait()
    assert await reader.position() == Position(7, 7)
    go_on.set()
    assert await reader.caught_up() == Position(7, 0)
    assert len(reader.records) == 7


async def test_the_largest_records_and_any_bytes_arrive_unchanged(buses):
    chance = random.Random(1)
    bodies = [chance.randbytes(MAX_RECORD_BYTES) for _ in range(12)]
    bodies += [b"", b"\xff\x00", b'{"data": "an envelope of FastStream\'s own", "headers": {}}']
    reader = await buses.reader(Topic.READINGS)
    await reader.bus.send([Record(Topic.READINGS, body, str(key)) for key, body in enumerate(bodies)])

    await reader.caught_up()
    assert sorted(reader.bodies) == sorted(bodies)


async def test_an_intake_topic_made_later_is_read_and_counts_as_lag_until_then(buses):
    reader = await buses.reader(Topic.REFERENCE, Topic.INTAKE)
    writer = await buses.writer()
    topics = [intake_topic("Acme Power"), intake_topic("Birch")]
    await writer.create(topics)
    await writer.send([Record(topic, b"readings") for topic in topics])

    assert await reader.caught_up() == Position(2, 0)
    assert sorted(record.topic for record in reader.records) == topics


async def test_two_workers_share_the_records_and_one_takes_over_when_the_other_leaves(buses):
    async def take_a_moment(_):
        await asyncio.sleep(0.01)

    workers = [await buses.reader(Topic.READINGS, before=take_a_moment) for _ in range(2)]
    sent = numbered(400, keys=40)
    await workers[0].bus.send(sent)
    await workers[0].caught_up()
    assert all(worker.records for worker in workers)
    assert sorted(workers[0].bodies + workers[1].bodies) == sorted(record.body for record in sent)

    await workers[1].bus.stop()
    workers[0].records.clear()
    await workers[0].bus.send(sent)
    await until(lambda: set(workers[0].bodies) == {record.body for record in sent})
