"""Every case, shuffled through the services, gives what `settle` gives.

One installation takes them all in turn. Withdrawing a case must leave no dollar behind for the next.
"""

from dataclasses import replace
from itertools import count
from pathlib import Path

import polars as pl
import pytest

from capsettle.contracts.tables import READINGS, TABLES
from capsettle.formats.case_folder import read_case
from capsettle.replay import playing
from tests.cases import worked_cases
from tests.support.mixed import write_mixed_case
from tests.support.stack import product

pytestmark = pytest.mark.thorough

REFERENCE_CASES = (
    "non-pai",
    "prd",
    "generation",
    "partial-hours",
    "stop-loss",
    "measured-building",
    "elliott",
)
_ROUNDS = count(1)


@pytest.fixture(scope="module")
def market(servers, tmp_path_factory):
    with product(servers, tmp_path_factory.mktemp("stack")) as started:
        yield started


def assert_streams_as_it_settles(market, folder):
    case, number = read_case(folder).case, next(_ROUNDS)
    # A reading is never deleted, so each case's versions lie above those of the one before.
    case = replace(case, readings=case.readings.with_columns(pl.col("version").fill_null(1) + 100 * number))
    try:
        playing.play(market.operator, case, shuffle=number)
        playing.close_days(market.operator)
        assert market.differences_from_settle(case) == {}
    finally:
        _withdraw(market, case, 100 * number + 99)
    assert market.operator.rows("/v1/ledger/balances").is_empty()


def _withdraw(market, case, version):
    for table in sorted(TABLES.values(), key=lambda table: table.owner != "emergency"):
        if (rows := getattr(case, table.name)).is_empty():
            continue
        if table is READINGS:
            market.operator.submit(table.name, rows.select(table.key).unique().with_columns(version=version))
        else:
            market.operator.withdraw(table.name, rows)
    playing.catch_up(market.operator)


@pytest.mark.parametrize("name", REFERENCE_CASES)
def test_a_reference_case(market, name, shared_dir):
    assert_streams_as_it_settles(market, Path(shared_dir, "cases", name))


@pytest.mark.parametrize("seed", range(2))
def test_a_case_that_mixes_every_rule(market, seed, tmp_path):
    write_mixed_case(tmp_path, seed, further=True)
    assert_streams_as_it_settles(market, tmp_path)


def test_a_registration_that_comes_last_and_ties_two_resources_together(market):
    case = read_case(Path(__file__).parents[1] / "cases" / "substitution").case
    case = replace(case, readings=case.readings.with_columns(version=100 * next(_ROUNDS)))
    playing.play(market.operator, case, shuffle=10_000)
    playing.close_days(market.operator)
    for _, rows in case.registrations.group_by("registration"):
        market.operator.withdraw("registrations", rows)
        playing.catch_up(market.operator)
        market.operator.submit("registrations", rows)
        playing.catch_up(market.operator)
        assert market.differences_from_settle(case) == {}
    _withdraw(market, case, case.readings["version"][0] + 99)


@pytest.mark.parametrize("folder", sorted({case for case, *_ in worked_cases()}), ids=lambda path: path.name)
def test_a_worked_case(market, folder):
    assert_streams_as_it_settles(market, folder)
