"""The service as a process on the real bus and clock, reached through the console and the command line."""

import base64
import hashlib
import hmac
import json
from datetime import UTC, datetime, timedelta

import httpx
import pytest
from typer.testing import CliRunner

from capsettle.cli.main import build_app
from capsettle.client import Client
from capsettle.contracts.messages.base import Trace
from capsettle.contracts.status import ServiceStatus
from capsettle.local.stack import LocalStack
from capsettle.rules.calendar import INTERVAL, floor_to
from capsettle.runtime.database import Database
from capsettle.runtime.errors import OperatingError
from capsettle.runtime.settings import SERVICES
from tests.services.alerting.messages import START, assessed, declared, event, site
from tests.support.receiver import Receiver
from tests.support.servers import isolated
from tests.support.stack import wait_for

RUNNING = ("registry", "alerting", "console")


class Installation:
    """The services that are not running are stood in for by `peers`, which gives their status."""

    def __init__(self, stack, peers):
        self.stack, self.peers = stack, peers
        self.client = Client(stack.url, stack.operator_key)
        self.database = Database(stack.environment()["CAPSETTLE_DATABASE_URL"], "alerting")
        self.minute = (floor_to(datetime.now(UTC), INTERVAL) - INTERVAL - START) // timedelta(minutes=1)
        self.publish(declared(event(self.minute, None)))

    def publish(self, message):
        with self.database.transaction(Trace(accepted_at=datetime.now(UTC))) as tx:
            tx.publish(message)

    def falls_short(self, seller):
        self.publish(assessed(self.minute, site("m1", 10, 9, seller)))

    def run(self, *words, typed=None):
        where = {"CAPSETTLE_URL": self.stack.url, "CAPSETTLE_KEY": self.stack.operator_key}
        return CliRunner().invoke(build_app(), ["alerts", *words], typed, where, catch_exceptions=False)

    def add(self, name, url, seller):
        return self.run("destinations", "add", name, "-", "--participant", seller, typed=url).stdout.strip()

    def active(self, type):
        return self.client.rows("/v1/alerts", type=type, state="active")["message"].to_list()


def says(peers, name, **status):
    peers.pages[f"/{name}/internal/status"] = ServiceStatus(
        service=name, ready=True, **status
    ).model_dump_json()


@pytest.fixture(scope="module")
def installation(servers, tmp_path_factory):
    settings = {"CAPSETTLE_ALERT_CHECK_S": "0.5", "CAPSETTLE_ALERT_PATIENCE_S": "0.5"}
    folder, peers = tmp_path_factory.mktemp("alerting"), Receiver()
    stack = LocalStack(folder, environment=isolated(servers), services=RUNNING, settings=settings)
    for name in set(SERVICES) - set(RUNNING):
        stack.urls[name] = f"{peers.url}/{name}"
        says(peers, name)
    with stack:
        made = Installation(stack, peers)
        with made.client:
            yield made
        made.database.close()
    peers.close()


@pytest.fixture
def running(installation, receivers):
    """A test's destinations go before its receivers do."""
    yield installation
    for name in installation.client.rows("/v1/alerts/destinations")["name"]:
        installation.client.request("DELETE", f"/v1/alerts/destinations/{name}")


def test_a_webhook_is_signed_and_the_alert_can_be_acknowledged_from_the_command_line(running, receivers):
    hook = receivers()
    secret = running.add("signed", hook.url, "Signed")
    running.falls_short("Signed")
    ((headers, body),) = wait_for(lambda: hook.requests)
    signed = f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body
    digest = hmac.new(base64.b64decode(secret.removeprefix("whsec_")), signed, hashlib.sha256).digest()
    assert headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"

    alert = json.loads(body)["alert"]
    assert alert["figures"]["worst"][0]["meter"] == "m1"
    assert alert["message"] in running.run("list", "--type", "shortfall").stdout
    running.run("acknowledge", alert["id"])
    wait_for(lambda: len(hook.taken) == 2)
    assert [each["change"] for each in hook.taken] == ["open", "acknowledged"]
    authorised = {"Authorization": f"Bearer {running.stack.service_secret}"}
    metrics = httpx.get(f"{running.stack.urls['alerting']}/metrics", headers=authorised).text
    assert 'capsettle_reading_to_alert_seconds_count{outcome="alert"}' in metrics


def test_a_refused_notice_survives_a_kill_keeps_its_id_and_its_place_and_shows_no_secret(running, receivers):
    hook = receivers()
    hook.status = 500
    secret = running.add("flaky", f"{hook.url}/hunter2", "Flaky")
    running.add("flaky-chat", f"json://{hook.address}/hunter2", "Flaky")
    with pytest.raises(OperatingError, match="refused it"):
        running.run("destinations", "test", "flaky-chat")
    running.run("destinations", "remove", "flaky-chat")
    hook.requests.clear()
    running.falls_short("Flaky")
    wait_for(lambda: hook.requests)
    running.run("acknowledge", json.loads(hook.requests[0][1])["alert"]["id"])
    wait_for(lambda: any("flaky has not received" in each for each in running.active("service")))
    shown = running.run("destinations", "list").stdout + running.run("list").stdout
    assert "it answered 500" in shown

    running.stack.services["alerting"].kill()
    hook.status = 200
    running.stack.services["alerting"].start()
    running.run("destinations", "retry", "flaky")
    wait_for(lambda: len(hook.taken) == 2)
    assert [each["change"] for each in hook.taken] == ["open", "acknowledged"]
    assert len({headers["webhook-id"] for headers, _ in hook.requests[:-1]}) == 1
    wait_for(lambda: not running.active("service"))
    shown += "".join(log.read_text() for log in (running.stack.folder / "logs").iterdir())
    assert "hunter2" not in shown
    assert secret not in shown


def test_a_destination_that_does_not_answer_holds_up_neither_a_webhook_nor_apprise(running, receivers):
    stuck, hook, chat = receivers(), receivers(), receivers()
    stuck.answering.clear()
    running.add("a-stuck", stuck.url, "Busy")
    running.add("b-hook", hook.url, "Busy")
    running.add("c-chat", f"json://{chat.address}", "Busy")
    running.falls_short("Busy")
    wait_for(lambda: stuck.requests and hook.taken and chat.taken)
    (waiting,) = running.client.rows("/v1/alerts/deliveries", destination="a-stuck").to_dicts()
    assert (waiting["attempts"], waiting["error"]) == (1, None)
    assert chat.taken[0]["type"] == "warning"
    assert chat.taken[0]["message"] == f"Open (warning). {hook.taken[0]['alert']['message']}"


def test_parked_messages_and_a_lagging_service_are_alerts_until_they_are_put_right(running):
    says(running.peers, "billing", parked=2, lag=5_000)
    assert "billing has parked 2 messages" in wait_for(lambda: running.active("parked"))[0]
    wait_for(
        lambda: any(each.startswith("billing needs attention: 5,000") for each in running.active("service"))
    )
    says(running.peers, "billing")
    wait_for(lambda: not running.active("parked") and not running.active("service"))


def test_rules_are_changed_one_at_a_time_from_the_command_line(running):
    def own(*words):
        running.run("rules", "--participant", "Ruled", *words)
        return running.client.request("GET", "/v1/alerts/rules", params={"participant": "Ruled"}).json()[
            "own"
        ]

    own("shortfall.mw=0.5", "muted=event,at_risk")
    assert own("shortfall.percent=10", "escalate_after_minutes=never", "muted=") == {
        "shortfall": {"mw": "0.5", "percent": "10"},
        "escalate_after_minutes": None,
    }
    assert own("--reset") == {}
