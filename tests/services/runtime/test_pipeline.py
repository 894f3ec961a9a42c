"""The test pipeline keeps its promises, on which the tests that use it rely."""

import json

import pytest

from capsettle.runtime import inbox
from tests.support.provider import Provider, register_market


@pytest.fixture
def play(new_pipeline, monkeypatch):
    """Plays an hour's dispatch. Gives what was sent, and each (service, record) in the order of delivery."""
    handle = inbox.receive

    def run(seed):
        def note_and_handle(runtime, records):
            delivered.extend((runtime.service.name, record) for record in records)
            handle(runtime, records)

        delivered, product = [], new_pipeline(scope="portfolio", seed=seed)
        monkeypatch.setattr(inbox, "receive", note_and_handle)
        register_market(product.operator)
        csp = Provider(product, 1).register()
        csp.dispatch(), csp.report(2000)
        product.caught_up()
        return product.stack.bus, delivered

    return run


def test_every_message_reaches_its_subscriber_though_some_come_out_of_order_or_twice(play):
    bus, delivered = play(seed=1)
    sent = [record for record in bus.sent if bus.subscribes("alerting", record)]
    received = [record for service, record in delivered if service == "alerting"]

    assert set(received) == set(sent)
    assert len(received) > len(sent)
    assert list(dict.fromkeys(received)) != sent


def test_the_seed_decides_the_order(play):
    def order(seed):
        _, delivered = play(seed)
        return [(service, json.loads(record.body)["type"]) for service, record in delivered]

    assert order(1) == order(1) != order(2)
