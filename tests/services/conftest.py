import pytest

from tests.support.provider import Provider, register_market
from tests.support.two_sellers import with_two_sellers


@pytest.fixture
def running(new_pipeline):
    """A fresh installation in portfolio scope, with the prices that `Provider` describes."""
    product = new_pipeline(scope="portfolio")
    register_market(product.operator)
    return product


@pytest.fixture
def csp(running):
    return Provider(running, 1)


@pytest.fixture(scope="module")
def product(open_pipeline):
    """An `Installation` in market scope, with the two sellers' event settled."""
    with open_pipeline() as started, with_two_sellers(started.stack) as made:
        yield made
