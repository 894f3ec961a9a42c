"""Streamed equals batch on real Kafka. One installation takes the cases in turn."""

import pytest

from tests.support.mixed import write_mixed_case
from tests.support.paths import CASES
from tests.support.stack import product
from tests.support.streaming import assert_streams_as_it_settles


@pytest.fixture(scope="module")
def market(servers, tmp_path_factory):
    with product(servers, tmp_path_factory.mktemp("stack"), transport="kafka") as started:
        yield started


def test_a_worked_case(market):
    assert_streams_as_it_settles(market, CASES / "replacement", seed=1)


def test_a_case_that_mixes_every_rule(market, tmp_path):
    write_mixed_case(tmp_path, 0, arrangements=True)
    assert_streams_as_it_settles(market, tmp_path, seed=2, above_version=100)
