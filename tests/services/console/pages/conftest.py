import pytest

from tests.services.console.pages.afternoon import REGISTRY, SELLER, Afternoons, submit


@pytest.fixture(scope="module")
def product(open_pipeline):
    with open_pipeline(scope="portfolio") as running:
        yield running


@pytest.fixture(scope="module")
def afternoons(product):
    for table, rows in REGISTRY.items():
        submit(product, table, rows)
    return Afternoons(product)


@pytest.fixture(scope="module")
def seller(product, afternoons):
    with product.participant(SELLER) as client:
        yield client


@pytest.fixture
def afternoon(afternoons):
    """Only to look at."""
    if not afternoons.is_fresh:
        afternoons.begin()
    return afternoons


@pytest.fixture
def own_afternoon(afternoon):
    """To change."""
    afternoon.is_fresh = False
    return afternoon
