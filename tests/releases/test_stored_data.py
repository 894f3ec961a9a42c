"""Today's services open each release's database, finish its work, and answer as the release did."""

import base64
import hmac
from contextlib import closing
from types import SimpleNamespace

import httpx
import pytest

from capsettle.client import Client
from capsettle.rules.billing.rule_corrections import RULES_REVISION
from capsettle.runtime.bus import Record
from tests.releases import answers, database, read_in_flight, read_json
from tests.releases.compatibility import answer_breaks, openapi_breaks
from tests.support.pipeline import Pipeline
from tests.support.receiver import Receiver
from tests.support.servers import isolated

MIGRATION_HISTORIES = ("runtime_version", "service_version")


@pytest.fixture(scope="module")
def upgraded(release, storage):
    """The pipeline does nothing unasked, so rows can be read between the migrations and the first message."""
    about, environment = read_json(release / "release.json"), isolated(storage, "redis")
    url, credentials = environment["CAPSETTLE_DATABASE_URL"], about["credentials"]
    pipeline = Pipeline(environment, scope=about["scope"])
    pipeline.operator_key = credentials["operator_key"]
    with closing(Receiver()) as webhook:
        database.restore(release, url, webhook.url)
        columns = database.columns_by_table(url)
        restored_rows = database.rows_by_table(url, columns)
        with pipeline, Client(pipeline.url, credentials["operator_key"]) as operator:
            migrated_rows = database.rows_by_table(url, columns)
            in_flight = read_in_flight(release)
            pipeline.publish(*(Record(each["topic"], each["body"].encode()) for each in in_flight))
            statuses = operator.wait_until_caught_up(120)
            yield SimpleNamespace(
                operator=operator,
                credentials=credentials,
                webhook=webhook,
                statuses=statuses,
                restored_rows=restored_rows,
                migrated_rows=migrated_rows,
                final_rows=database.rows_by_table(url, columns),
            )


def test_migrating_loses_and_changes_no_row(release, upgraded):
    counts = {table: rows.total() for table, rows in upgraded.restored_rows.items() if rows}
    assert counts == read_json(release / "release.json")["rows"]
    for table, rows in upgraded.restored_rows.items():
        if not table.endswith(MIGRATION_HISTORIES):
            assert not rows - upgraded.migrated_rows[table], table


def test_all_that_was_unfinished_is_finished_and_nothing_more_is_parked(upgraded):
    assert [reason for status in upgraded.statuses for reason in status.blocked] == []
    for table, rows in upgraded.final_rows.items():
        if table.endswith((".work", ".outbox", ".parts")):
            assert not rows, table
        elif table.endswith(".parked"):
            assert rows == upgraded.restored_rows[table], table


def test_the_stored_results_are_calculated_again_by_the_corrected_rules(upgraded):
    revisions = {status.service: status.rules_revision for status in upgraded.statuses}
    assert revisions["assessment"] == revisions["billing"] == RULES_REVISION


@pytest.mark.parametrize("key", ["operator_key", "participant_key"])
def test_an_old_key_gets_the_answers_that_the_release_gave(release, upgraded, key):
    pinned = read_json(release / "answers.json")["by_key"][key]
    with Client(upgraded.operator.url, upgraded.credentials[key]) as client:
        today = {question: answers.ask(client, question) for question in pinned}
    assert answer_breaks(key, pinned, today) == []


def test_the_ledger_and_the_other_logs_keep_their_rows(release, upgraded):
    for path, pinned in read_json(release / "answers.json")["logs"].items():
        today = answers.ask(upgraded.operator, path)["items"]
        assert pinned, path
        assert answers.missing_rows(pinned, today) == [], path


def test_the_console_serves_every_route_of_the_release(release, upgraded):
    served = upgraded.operator.request("GET", "/v1/openapi.json").json()
    assert openapi_breaks(read_json(release / "openapi.json"), served) == []


def test_a_session_stays_signed_in_and_a_revoked_key_stays_revoked(upgraded):
    def ask_who(**credential):
        return httpx.get(f"{upgraded.operator.url}/v1/me", trust_env=False, **credential)

    assert ask_who(cookies=upgraded.credentials["session_cookies"]).json()["name"] == "operator"
    assert (
        ask_who(headers={"Authorization": f"Bearer {upgraded.credentials['revoked_key']}"}).status_code == 401
    )


def test_a_destination_is_still_called_with_its_secret(upgraded):
    assert upgraded.operator.request("POST", "/v1/alerts/destinations/control-room/test").json()["delivered"]
    headers, body = upgraded.webhook.requests[-1]
    secret = base64.b64decode(upgraded.credentials["webhook_secret"].removeprefix("whsec_"))
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    signature = base64.b64encode(hmac.digest(secret, signed, "sha256")).decode()
    assert headers["webhook-signature"] == f"v1,{signature}"
