import base64
import json
import re
from datetime import UTC, datetime
from functools import reduce

import polars as pl
import pytest
from pydantic import ValidationError

from capsettle.contracts.frames import pack
from capsettle.contracts.messages.metering import VERSIONED_READINGS, ReadingsAccepted
from capsettle.contracts.topics import intake_participant, intake_topic
from capsettle.runtime.asyncapi import document
from capsettle.runtime.parts import MAX_RECORD_BYTES, Part, join_parts, split_message
from tests.support.paths import ROOT

HOUR = datetime(2028, 7, 18, 18, tzinfo=UTC)


def test_the_asyncapi_document_is_up_to_date():
    kept = json.loads((ROOT / "docs" / "asyncapi.json").read_text())
    assert kept == document(), "run: capsettle asyncapi > docs/asyncapi.json"


def test_every_reference_in_it_resolves_and_every_message_that_is_heard_has_a_sender():
    described = document()
    for path in re.findall(r'"\$ref": "#/([^"]+)"', json.dumps(described)):
        assert reduce(dict.__getitem__, path.split("/"), described)
    heard, sent = (
        {name.split(".")[-1] for name, each in described["operations"].items() if each["action"] == action}
        for action in ("receive", "send")
    )
    assert heard - sent == {"readings_submitted"}  # participants send that one


@pytest.mark.parametrize("name", ["CSP-A", "A_B", "A B", "A_20B", "Énergie.du/Nord"])
def test_a_participants_topic_is_valid_in_kafka_and_names_only_it(name):
    assert re.fullmatch(r"[A-Za-z0-9._-]+", intake_topic(name))
    assert intake_participant(intake_topic(name)) == name


def _accepted(readings):
    table = base64.b64encode(readings).decode()
    return ReadingsAccepted.model_validate({"hour": HOUR, "shard": 0, "whole_day": False, "readings": table})


def test_a_table_may_lack_a_newer_column_or_have_one_that_is_not_known_yet():
    message = _accepted(pack(pl.DataFrame({"meter": ["M"], "from_a_later_release": [1]})))
    assert message.readings.schema == VERSIONED_READINGS
    assert message.readings.select("meter", "kw").rows() == [("M", None)]


@pytest.mark.parametrize("table", [b"", b"not arrow", pack(pl.DataFrame({"other": [1]}))])
def test_what_is_no_table_of_readings_is_refused(table):
    with pytest.raises(ValidationError):
        _accepted(table)


def test_a_large_message_travels_in_parts_and_a_damaged_one_is_noticed():
    body = bytes(range(256)) * 10_000
    records = split_message(body)
    assert len(records) > 1
    assert max(map(len, records)) <= MAX_RECORD_BYTES
    parts = [Part.model_validate_json(record) for record in records]
    assert join_parts(parts[0].digest, [part.data for part in parts]) == body
    with pytest.raises(ValueError, match="digest"):
        join_parts(parts[0].digest, [part.data for part in parts[1:]])
