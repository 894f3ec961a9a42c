"""Every case, shuffled through a fresh installation, gives what `settle` gives.

Withdrawing the case must then leave no dollar behind.
"""

import zlib

import pytest

from capsettle.formats.case_folder import read_case
from capsettle.replay import player
from tests.cases import worked_cases
from tests.support.mixed import write_mixed_case
from tests.support.paths import CASES
from tests.support.streaming import assert_streams_as_it_settles


@pytest.mark.parametrize(
    ("folder", "scope"),
    [pytest.param(folder, scope, id=f"{folder.name}-{scope}") for folder, scope, _ in worked_cases()],
)
def test_a_worked_case(new_pipeline, folder, scope):
    seed = zlib.crc32(folder.name.encode())
    assert_streams_as_it_settles(new_pipeline(scope=scope, seed=seed), folder, seed)


def test_a_measured_building(new_pipeline, shared_dir):
    assert_streams_as_it_settles(new_pipeline(), shared_dir / "cases" / "measured-building", seed=1)


@pytest.mark.parametrize("seed", range(2))
def test_a_case_that_mixes_every_rule(new_pipeline, seed, tmp_path):
    write_mixed_case(tmp_path, seed, arrangements=True)
    assert_streams_as_it_settles(new_pipeline(seed=seed), tmp_path, seed)


def test_a_registration_that_comes_last_and_ties_two_resources_together(new_pipeline):
    market, case = new_pipeline(), read_case(CASES / "substitution").case
    player.play(market.operator, case, shuffle=10_000)
    player.close_days(market.operator)
    for _, rows in case.registrations.group_by("registration", maintain_order=True):
        market.operator.withdraw("registrations", rows)
        player.catch_up(market.operator)
        market.operator.submit("registrations", rows)
        player.catch_up(market.operator)
        assert market.differences_from_settle(case) == {}
