"""More workers, a backlog, retention, and a restore from backup."""

import subprocess
from datetime import timedelta

import httpx
import polars as pl
import pytest

from capsettle.client import Client
from capsettle.formats.case_folder import read_case
from capsettle.local.postgres import tools_folder
from capsettle.local.stack import LocalStack
from capsettle.replay import player
from capsettle.replay.submissions import in_random_order
from capsettle.simulation import Plan, simulate
from tests.support.kafka_topics import Topics
from tests.support.provider import Provider, register_market
from tests.support.servers import isolated
from tests.support.stack import Product, product, wait_for


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    simulate(folder, Plan(sites=48, generators=4, csps=2, hours=1))
    return read_case(folder).case


def test_two_workers_share_the_load_and_agree_with_settle(servers, case, tmp_path):
    with product(servers, tmp_path, transport="kafka") as running:
        stack = running.stack
        stack.add_worker("metering"), stack.add_worker("assessment")
        # A worker takes its share of the partitions a moment after it is ready.
        topics = Topics(stack.environment())
        wait_for(lambda: topics.workers("metering") == topics.workers("assessment") == 2)
        player.play(running.operator, case, shuffle=1)
        player.close_days(running.operator)
        assert running.differences_from_settle(case) == {}
        for name in ("assessment", "assessment-2"):
            assert 'type="readings_accepted"' in _metrics(stack, name)
            assert 'capsettle_calculation_seconds_count{kind="measure"}' in _metrics(stack, name)
        for name in ("metering", "metering-2"):
            assert 'outcome="handled"' in _metrics(stack, name)


def _metrics(stack, name):
    headers = {"Authorization": f"Bearer {stack.service_secret}"}
    return httpx.get(f"{stack.services[name].url}/metrics", headers=headers, trust_env=False).text


def test_a_restored_backup_and_a_replay_give_the_same_bills(servers, case, tmp_path):
    first, second, backup = isolated(servers), isolated(servers), tmp_path / "backup"
    tools, sendings = tools_folder(), in_random_order(case, 1)
    before, after = sendings[: len(sendings) * 3 // 4], sendings[len(sendings) * 3 // 4 :]
    options = {"scope": "market", "manual_clock": True}

    with (
        LocalStack(tmp_path / "data", environment=first, **options) as stack,
        Client(stack.url, stack.operator_key) as client,
    ):
        # What assessment has not read is then on the bus alone, and in no backup.
        stack.services["assessment"].stop()
        player.send(client, before)
        client.wait_until_caught_up(services=["registry", "emergency", "metering"])
        subprocess.run(
            [tools / "pg_dump", "--format=custom", f"--file={backup}", first["CAPSETTLE_DATABASE_URL"]],
            check=True,
        )

    subprocess.run([tools / "pg_restore", f"--dbname={second['CAPSETTLE_DATABASE_URL']}", backup], check=True)
    with (
        LocalStack(tmp_path / "data", environment=second, **options) as stack,
        Client(stack.url, stack.operator_key) as client,
    ):
        restored = Product(stack, client)
        player.send(client, [*before[-3:], *after])
        player.close_days(client)
        assert restored.differences_from_settle(case), "the test must lose messages, or it shows nothing"
        client.request("POST", "/v1/resend")
        player.catch_up(client)
        assert restored.differences_from_settle(case) == {}


@pytest.fixture(scope="module")
def strict(servers, tmp_path_factory):
    settings = {"CAPSETTLE_MAX_LAG_MESSAGES": "0", "CAPSETTLE_READINGS_RETENTION_DAYS": "120"}
    services = ("registry", "emergency", "metering", "assessment", "console")
    with product(servers, tmp_path_factory.mktemp("stack"), settings=settings, services=services) as started:
        register_market(started.operator)
        yield started


def test_intake_refuses_rather_than_drops_while_assessment_is_behind(strict):
    csp = Provider(strict, 1).register()
    csp.dispatch()
    strict.caught_up()
    strict.stack.services["assessment"].stop()
    csp.report(2000, count=1)
    headers = {"Authorization": f"Bearer {strict.stack.operator_key}"}

    def refusal():
        body = csp.readings(2000, start="14:05", count=1)
        answer = httpx.post(f"{strict.stack.url}/v1/readings", content=body, headers=headers, trust_env=False)
        return answer.status_code == 429 and answer

    answer = wait_for(refusal)
    assert int(answer.headers["Retry-After"]) > 0
    assert "assessment is" in answer.json()["detail"]
    strict.stack.services["assessment"].start()
    csp.report(2000)  # the client waits as it is told to
    assert csp.rows("/v1/sites", seller=csp.name)["load_kw"].to_list() == [2000] * 12


def test_retention_keeps_event_days_and_the_history_behind_a_baseline(strict):
    plain, opted_in = Provider(strict, 2).register(), Provider(strict, 3)
    opted_in.register(method="gld", baseline="cbl").dispatch()
    event_day = opted_in.day
    for csp in (plain, opted_in):
        for days_from_event in (-1, 0, 1, 100):
            csp.report(1, count=1, days_later=(event_day - csp.day).days + days_from_event)
    strict.caught_up()
    strict.operator.set_clock(opted_in.at("12:00", days_later=150))

    def days_held(csp):
        starts = strict.operator.rows("/v1/readings", meter=csp.meter).select(pl.col("start").dt.date())[
            "start"
        ]
        return [(day - event_day) // timedelta(days=1) for day in starts]

    wait_for(lambda: 1 not in days_held(plain))
    assert (days_held(plain), days_held(opted_in)) == ([0, 100], [-1, 0, 100])
