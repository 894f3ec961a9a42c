"""The tests that a replacement must pass when it is requested after the event."""

from datetime import date

import polars as pl
import pytest

from capsettle.rules.assess.retroactive_replacements import TESTS, business_days_after
from capsettle.rules.settlement import settle
from tests.unit.rules.variations import varied


@pytest.mark.parametrize(
    ("change", "failed"),
    [
        (
            {"resources": {"area": pl.when(resource="SPARE").then(pl.lit("MAAC")).otherwise("area")}},
            ["same_location"],
        ),
        ({"commitments": {"product": pl.when(resource="SPARE").then(pl.lit("winter"))}}, ["as_available"]),
        ({"readings": {"kw": pl.when(meter="SPARE").then(74_999).otherwise("kw")}}, ["performed"]),
        (
            {"commitments": {"seller": pl.when(resource="SPARE").then(pl.lit("BAY")).otherwise("seller")}},
            ["same_account", "as_available", "performed"],
        ),
    ],
)
def test_a_retroactive_request_fails_the_tests_that_it_should(change, failed):
    requests = settle(varied("replacement", **change), "market").extra["replacement_requests"]
    row = requests.filter(replacement="SPARE").row(0, named=True)
    assert [test for test in TESTS if not row[test]] == failed


def test_a_replacement_outside_the_emergency_was_not_in_the_same_intervals():
    requests = settle(varied("replacement", actions={"area": "MAAC"}), "market").extra["replacement_requests"]
    assert dict(requests["replacement", "same_intervals"].rows()) == {"SPARE": True, "FAR": False}


def test_business_days_pass_over_a_weekend_and_a_holiday():
    assert business_days_after(date(2022, 12, 23), 3) == date(2022, 12, 29)
