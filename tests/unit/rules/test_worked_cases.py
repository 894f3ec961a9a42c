import pytest

from tests.cases import differences, worked_cases
from tests.unit.rules.settling import settle_into


@pytest.mark.parametrize(
    ("folder", "scope", "expected"),
    [pytest.param(*one, id=f"{one[0].name}-{one[1]}") for one in worked_cases()],
)
def test_a_worked_case_gives_the_results_of_its_arithmetic(folder, scope, expected, tmp_path):
    assert differences(settle_into(tmp_path, folder, scope), expected) == []


def test_the_cases_kept_beside_the_checkout_give_their_results(shared_dir, tmp_path):
    cases = worked_cases(shared_dir / "cases")
    found = {
        folder.name: differences(settle_into(tmp_path / folder.name, folder, scope), expected)
        for folder, scope, expected in cases
    }
    assert cases
    assert found == {name: [] for name in found}
