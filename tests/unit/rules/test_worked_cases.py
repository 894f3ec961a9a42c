import pytest

from capsettle.formats.case_folder import read_case
from capsettle.formats.results import write_results
from capsettle.rules.settlement import settle
from tests.cases import differences, worked_cases


def settle_into(out, folder, scope):
    write_results(settle(read_case(folder).case, scope), [], out)
    return out


@pytest.mark.parametrize(
    ("folder", "scope", "expected"),
    [pytest.param(*one, id=f"{one[0].name}-{one[1]}") for one in worked_cases()],
)
def test_a_worked_case_gives_the_results_of_its_arithmetic(folder, scope, expected, tmp_path):
    assert differences(settle_into(tmp_path, folder, scope), expected) == []


def test_a_measured_building_gives_its_results(shared_dir, tmp_path):
    folder = shared_dir / "cases" / "measured-building"
    assert differences(settle_into(tmp_path, folder, "market"), folder / "expected") == []
