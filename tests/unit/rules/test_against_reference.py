"""The product against the second calculation. `CAPSETTLE_MIXED_SEEDS=500` tries that many cases."""

import os

import pytest

from tests.support.mixed import write_mixed_case
from tests.unit.rules.settling import differences_from_reference

# By default, one seed for each of ten different dates.
SEEDS = range(int(os.environ.get("CAPSETTLE_MIXED_SEEDS", "0"))) or (0, 1, 3, 5, 6, 9, 13, 14, 19, 20)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mixed_case_settles_as_it_does_in_exact_fractions(seed, tmp_path):
    scope = "portfolio" if seed % 3 == 2 else "market"
    assert differences_from_reference(write_mixed_case(tmp_path, seed), scope) == []
