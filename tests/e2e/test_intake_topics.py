"""Readings that providers send on their own Kafka topics."""

import json

import pytest

from capsettle.contracts.topics import intake_topic
from tests.support.kafka_topics import Topics
from tests.support.provider import Provider, register_market
from tests.support.stack import product


@pytest.fixture
def running(servers, tmp_path):
    with product(servers, tmp_path, scope="portfolio", transport="kafka") as started:
        register_market(started.operator)
        yield started


def test_on_kafka_a_sender_is_its_topic(running):
    csp, other = Provider(running, 1), Provider(running, 2).register()
    csp.register().dispatch()
    topics = Topics(running.stack.environment())
    for sender, kw in ((csp, 2000), (other, 0)):
        batch = {"id": "one", "sender": csp.name, "csv": csp.readings(kw).decode()}
        topics.send(intake_topic(sender.name), [(b"", json.dumps(batch).encode())] * 2)
    assert csp.shortfalls_mw() == [1] * 12
    assert csp.rows("/v1/readings", meter=csp.meter, versions="all")["sender"].to_list() == [csp.name] * 12
