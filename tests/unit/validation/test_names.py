import pytest

from capsettle.validation.names import nearest_name


@pytest.mark.parametrize(
    ("name", "nearest"),
    [("acme", "ACME"), ("ACNE", "ACME"), ("Volt Co.", "VOLTCO"), ("ZENITH", None), ("ACME", None)],
)
def test_the_nearest_name_is_another_that_differs_by_little(name, nearest):
    assert nearest_name(name, ["ACME", "VOLTCO"]) == nearest
