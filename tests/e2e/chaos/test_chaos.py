import pytest

from tests.e2e.chaos.checks import SABOTAGE
from tests.e2e.chaos.run import run
from tests.support.servers import require_kafka


@pytest.fixture(autouse=True)
def _needs_kafka(servers):
    require_kafka(servers)


@pytest.mark.parametrize("seed", [1, 2])
def test_nothing_is_lost_through_crashes_and_outages(seed, tmp_path):
    outcome = run(seed, tmp_path)
    assert outcome.faults
    assert not outcome.failures, f"python -m tests.e2e.chaos --seed {seed}"


def test_the_checks_notice_each_guarantee_that_is_broken_on_purpose(tmp_path):
    outcome = run(3, tmp_path, share_of_faults=0, broken=SABOTAGE)
    assert {failure.partition(":")[0] for failure in outcome.failures} == set(SABOTAGE)
