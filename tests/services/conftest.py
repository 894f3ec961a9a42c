from itertools import count

import pytest

from tests.services.provider import Provider, register_market
from tests.support.stack import product

_DAYS = count(1)


@pytest.fixture(scope="module")
def running(servers, tmp_path_factory):
    with product(servers, tmp_path_factory.mktemp("stack"), scope="portfolio") as started:
        register_market(started.operator)
        yield started


@pytest.fixture
def csp(running):
    """A provider with an event day of its own, so that tests can share one installation."""
    yield Provider(running, next(_DAYS))
    # Or each later change to the registry would have every earlier test's event calculated again.
    if (dispatches := running.operator.rows("/v1/dispatches")).height:
        running.operator.withdraw("dispatches", dispatches)
