"""`/v1/files` and `/v1/receipts`, which the console answers from several services."""

import json

import pytest

from capsettle.contracts.findings import InputError
from capsettle.contracts.topics import intake_topic
from tests.support.two_sellers import OWN, hourly


def test_a_file_finds_its_table_and_its_receipt_can_be_fetched_again(product):
    own = product.client(product.own_key)

    [receipt] = own.submit_file(hourly("ANY-FILE", 5), id="a/b c?")

    assert (receipt.table, receipt.accepted, receipt.sender) == ("readings", 1, OWN)
    assert own.submit_file(hourly("ANY-FILE", 5), id="a/b c?") == [receipt]
    assert own.request("GET", "/v1/receipts/a%2Fb%20c%3F").json() == [receipt.model_dump(mode="json")]
    assert product.http(product.rivals_key).get("/v1/receipts/a%2Fb%20c%3F").status_code == 404
    newest = own.request("GET", "/v1/receipts", params={"limit": 1}).json()
    assert (newest["items"][0]["submission"], newest["total"]) == ("a/b c?", own.rows("/v1/receipts").height)


def test_a_long_file_is_recognised_by_its_first_lines(product):
    rows = "".join(f"LONG-{n},2028-07-18T01:00:00-04:00,60,5\n" for n in range(7_000))
    [receipt] = product.operator.submit_file(f"meter,start,minutes,kw\n{rows}".encode())
    assert receipt.accepted == 7_000


def test_a_participant_cannot_change_the_registry_by_way_of_a_file(product):
    answer = product.http(product.own_key).post("/v1/files", content=b"resource,type,area\nMINE,demand,RTO")
    assert answer.status_code == 403


def test_a_file_of_no_known_kind_is_refused_by_name(product):
    with pytest.raises(InputError, match=r"notes\.txt"):
        product.operator.submit_file(b"Dear all,\nthe meters are fine.\n", filename="notes.txt")


def test_readings_sent_on_the_bus_have_a_receipt_too(product):
    message = {"id": "by-topic", "csv": hourly("BY-TOPIC", 5).decode()}

    product.publish(intake_topic(OWN), json.dumps(message).encode())

    [receipt] = product.client(product.own_key).request("GET", "/v1/receipts/by-topic").json()
    assert (receipt["accepted"], receipt["sender"]) == (1, OWN)
