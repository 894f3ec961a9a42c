"""With a server down, intake refuses and says when to return. Nothing needs restarting afterwards."""

from itertools import count

import httpx
import pytest

from capsettle.client import Client
from capsettle.local.stack import LocalStack
from tests.support.provider import CENTS_PER_MW, Provider, register_market
from tests.support.servers import require_kafka
from tests.support.stack import Product, wait_for


@pytest.fixture(scope="module")
def own(servers, tmp_path_factory):
    require_kafka(servers)
    with (
        LocalStack(tmp_path_factory.mktemp("stack"), manual_clock=True, transport="kafka") as stack,
        Client(stack.url, stack.operator_key) as operator,
    ):
        register_market(operator)
        yield Product(stack, operator)


@pytest.mark.parametrize(("number", "server"), [(1, "postgres"), (2, "kafka")])
def test_readings_are_refused_or_kept_while_a_server_is_down(own, number, server):
    csp = Provider(own, number).register()
    csp.dispatch()
    own.caught_up()
    pids = {name: process.pid for name, process in own.stack.services.items()}
    headers = {"Authorization": f"Bearer {own.stack.operator_key}"}
    http = httpx.Client(base_url=own.stack.url, headers=headers, timeout=60, trust_env=False)
    loads_kw, acknowledged = count(1), set()

    def refusal():
        kw = next(loads_kw)
        answer = http.post("/v1/readings", content=csp.readings(kw, start="10:00", count=1, version=kw))
        if answer.is_success:
            acknowledged.add(kw)
        return not answer.is_success and answer

    down = getattr(own.stack.servers, server)
    down.kill()
    with http:
        answer = wait_for(refusal)
        reading_results = http.get("/v1/performance").status_code
    down.start()

    assert (answer.status_code, int(answer.headers["Retry-After"]) > 0) == (503, True)
    assert reading_results == {"postgres": 503, "kafka": 200}[server]
    csp.report(2000)
    assert csp.billed_cents() == 12 * CENTS_PER_MW
    held = own.operator.rows("/v1/readings", meter=csp.meter, end=csp.at("11:00"), versions="all")
    assert set(held["kw"]) == acknowledged
    assert {name: process.pid for name, process in own.stack.services.items() if process.running} == pids
    assert not any(status.parked for status in own.caught_up())
