from decimal import Decimal

import pytest

from capsettle_alerting.model.alert_rules import Threshold
from capsettle_alerting.model.formatting import format_power, format_short_sites
from capsettle_alerting.model.standings import account_costs, seller_standings
from tests.services.alerting.messages import assessed, priced, site


def standing(*sites):
    interval = assessed(0, *sites)
    rows = seller_standings(interval.performance.with_columns(final=False), interval.worst_sites)
    return rows.row(0, named=True)


def unit(name, expected_mw, actual_mw):
    return site(name, expected_mw, actual_mw, type="generation")


@pytest.mark.parametrize(
    ("sites", "short_mw", "no_data_mw"),
    [
        pytest.param([site("a", 5, None)], 0, 5, id="silence alone"),
        pytest.param([site("a", 5, None), site("b", 3, 1)], 2, 5, id="silence hides nothing"),
        pytest.param([site("a", 3, 1), site("b", 3, 6)], 0, 0, id="a surplus nets a shortfall away"),
        pytest.param([site("a", 3, 0), site("b", 3, 4), site("c", 9, None)], 2, 9, id="or part of it"),
        pytest.param([site("a", 5, None), site("b", 1, 9), unit("u", 10, 7)], 3, 5, id="units do not net"),
        pytest.param(
            [unit("u", 10, None), unit("v", 10, 6), unit("w", 10, 30)], 4, 10, id="nor with each other"
        ),
        pytest.param(
            [
                {**each, "aggregate": "A"}
                for each in (unit("u", 10, None), unit("v", 10, 6), unit("w", 10, 11))
            ],
            3,
            10,
            id="unless they are an aggregate",
        ),
    ],
)
def test_what_is_measured_short_is_kept_apart_from_what_has_no_data(sites, short_mw, no_data_mw):
    found = standing(*sites)
    assert (found["short_mw"], found["no_data_mw"]) == (short_mw, no_data_mw)


def test_the_worst_are_ranked_and_the_silent_are_not_among_them():
    found = standing(site("a", 3, 2), site("b", 9, None), site("c", 3, 0), unit("u", 10, 8))
    assert format_short_sites(found["worst"]) == ["c (R-c) 3 MW", "u 2 MW", "a (R-a) 1 MW"]
    assert (found["named"], found["silent_meters"]) == (["b"], 1)


def test_missing_data_costs_nothing_firm_until_the_day_is_final():
    rows = priced(assessed(0, site("a", 5, None), site("b", 3, 1))).performance
    totals = [
        account_costs(rows.with_columns(final=final)).select("measured_cents", "firm_cents").sum().row(0)
        for final in (False, True)
    ]
    assert totals == [(60_000, 60_000), (60_000, 210_000)]


@pytest.mark.parametrize("given", [{"mw": 2}, {"percent": 20}, {"dollars": 600}, {"mw": 50, "percent": 20}])
def test_a_threshold_is_passed_on_reaching_any_of_its_figures(given):
    assert Threshold(**given).is_passed(Decimal(2), Decimal(10), 60_000)
    assert not Threshold(**given).is_passed(Decimal("1.999"), Decimal(10), 59_999)


@pytest.mark.parametrize(
    ("mw", "text"), [("1200", "1,200 MW"), ("1.255", "1.26 MW"), ("0.42", "420 kW"), ("0.000002", "0.002 kW")]
)
def test_power_is_worded_in_the_unit_that_suits_it(mw, text):
    assert format_power(mw) == text
