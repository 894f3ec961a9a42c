from contextlib import ExitStack

import pytest

from capsettle.local.stack import LocalStack
from tests.gateway.installation import Installation
from tests.gateway.two_sellers import DURING, FILES, OWN, RIVAL, hourly
from tests.support.servers import isolated


@pytest.fixture(scope="package")
def product(servers, tmp_path_factory):
    """The whole product, with the two sellers' event settled. Tests add to it under names of their own."""
    settings = {"CAPSETTLE_METRICS_TOKEN": "a-token-for-prometheus"}
    folder = tmp_path_factory.mktemp("product")
    stack = LocalStack(
        folder, environment=isolated(servers), scope="market", manual_clock=True, settings=settings
    )
    with stack, ExitStack() as cleanup:
        made = Installation(stack, cleanup)
        made.own_key = made.key("participant", OWN, "kestrel-desk")
        made.rivals_key = made.key("participant", RIVAL, "zugzwang-desk")
        made.operator.set_clock(DURING)
        for table, text in FILES.items():
            assert made.operator.submit(table, text.encode()).rejected == 0
        made.operator.submit("readings", hourly("JOINT-GEN", 100_000))
        made.client(made.own_key).submit("readings", hourly("KESTREL-M1", 1700))
        rival = made.client(made.rivals_key)
        rival.submit("readings", hourly("ZUGZWANG-M1", 5333.71, (11, 14)), id="zugzwang-sites")
        rival.submit("readings", hourly("ZUGZWANG-GEN", 311_731.9), id="zugzwang-unit")
        rival.submit("readings", hourly("ZUGZWANG-UNREGISTERED", 8231.57), id="zugzwang-held")
        assert [each.blocked for each in made.catch_up() if each.blocked] == []
        yield made
