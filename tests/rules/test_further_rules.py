from dataclasses import replace
from datetime import date, datetime, timedelta
from decimal import Decimal

import polars as pl
import pytest

from capsettle.rules.assess.retroactive_replacements import TESTS, business_days_after
from capsettle.rules.calendar import EASTERN
from capsettle.rules.settlement import settle
from tests.rules.variations import totals, varied, worked


def long_pai(start, hours):
    first = datetime.fromisoformat(start).replace(tzinfo=EASTERN)
    times = (at.isoformat(timespec="minutes") for at in (first, first + timedelta(hours=hours)))
    return "action,area,start,end\nPerformance Assessment Interval,RTO,{},{}".format(*times)


def added_mw(results):
    return results.extra["frr_obligations"]["additional_mw"].item()


def test_frr_adds_at_most_half_of_the_physical_mw_and_the_rest_stops_at_its_own_limit():
    results = settle(varied("frr", actions=long_pai("2029-05-09T00:00", 48)), "portfolio")
    assert added_mw(results) == 52 / 2
    assert totals(results, "charge_cents")["MIXED"] == 1.5 * 325 * 365 * 70 * 100


def test_frr_adds_nothing_for_a_non_pai_event_before_2028():
    assert added_mw(settle(replace(worked("frr"), rules_year=2027), "market")) == 7 * Decimal("0.00139")


def test_a_surplus_in_one_interval_does_not_offset_frr_shortfall_in_another():
    case = varied("frr", readings={"kw": pl.when(meter="MIXED").then(100_000).otherwise("kw")})
    assert added_mw(settle(case, "market")) == 9 * Decimal("0.00139")


def test_physical_base_capacity_adds_mw_by_its_price_over_net_cone():
    case = varied("base-capacity", commitments={"plan": pl.when(seller="ASH").then(pl.lit("frr_physical"))})
    assert added_mw(settle(case, "market")) == (10 + 10 + 40 * Decimal(36) / 360) * Decimal("0.00139")


def test_base_capacity_stops_at_its_revenue_while_capacity_performance_goes_on():
    results = settle(varied("base-capacity", actions=long_pai("2019-07-02T00:00", 36)), "portfolio")
    assert totals(results, "charge_cents")["MIXED"] == (40 * 36 * 366 + 36 * 12 * 60 * 366) * 100


def test_a_planned_outage_falls_on_base_capacity_first():
    outage = "resource,start,end,planned_outage_mw\nMIXED,2019-09-10T00:00-04:00,2019-09-11T00:00-04:00,30"
    row = settle(varied("base-capacity", operations=outage), "market").performance.sort("start", "resource")[
        1
    ]
    assert row["excused_mw", "shortfall_mw", "charge_cents"].row(0) == (30, 20, 10 * 36600 + 10 * 3660)


def test_a_replaced_demand_resource_gives_up_icap_in_proportion():
    moves = "resource,seller,first_day,last_day,ucap_mw\nWORKS,ASH,2029-03-01,2029-05-31,0.5"
    results = settle(varied("maintenance-outage", replacements=moves), "market")
    assert totals(results, "expected_mw") == {"WORKS": pytest.approx(3 * 1.5 * 0.4)}


def test_the_stop_loss_rises_when_a_replacement_ends():
    moves = "resource,seller,first_day,last_day,ucap_mw\nSOLAR,ASH,2028-06-01,2028-07-20,10"
    rows = settle(varied("seasonal-limit", replacements=moves), "market").performance.sort("start")
    # July's limit is $1,099.50 only with the 10 MW that return on the 21st; August's is $1,647.00.
    assert rows["charge_cents"].to_list() == [50000, 50000, 64700]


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


def test_a_substitute_outside_the_dispatched_area_does_not_count():
    results = settle(varied("substitution", dispatches={"area": "BGE"}), "market")
    assert totals(results, "actual_mw")["FOUNDRY"] == pytest.approx(6 * 0.1)


def test_a_substitute_that_is_itself_dispatched_counts_once():
    committed = {"ucap_mw": 1, "icap_mw": 1}
    results = settle(
        varied("substitution", dispatches={"registration": None}, commitments=committed), "market"
    )
    assert totals(results, "actual_mw") == pytest.approx(
        {"FOUNDRY": 6 * 0.8, "QUARRY": 6 * 0.6, "SHOPS": 6 * 0.3}
    )


def test_a_silent_substitute_is_missing_data_for_the_registration_that_it_covers():
    case = varied("substitution", readings={"kw": pl.when(pl.col("meter") != "STORE-M").then("kw")})
    rows = settle(case, "market").performance.filter(resource="FOUNDRY")
    assert set(rows["actual_mw", "no_data_mw", "flags"].rows()) == {(0, 1, "missing_data")}


def test_a_resource_with_one_silent_unit_keeps_the_others_output_and_is_flagged():
    case = varied("units", readings={"kw": pl.when(pl.col("meter") != "TURBINE-2").then("kw")})
    assert settle(case, "market").performance.filter(resource="DAM")["actual_mw", "flags"].rows() == [
        (30, "missing_data")
    ]


def test_one_units_invalid_schedule_costs_its_resource_the_bonus():
    schedules = (
        "resource,schedule,first_day,last_day,basis,segments\nTURBINE-1,1,2029-03-06,2029-03-06,cost,0"
    )
    rows = settle(varied("units", schedules=schedules), "market").performance
    assert rows.filter(resource="DAM")["bonus_mw", "flags"].rows() == [(0, "invalid_offer")]


def test_a_buyers_share_is_of_the_sellers_position_where_that_is_given():
    positions = "resource,seller,first_day,last_day,ucap_mw\nSTRONG,BAY,2028-06-01,2029-05-31,80"
    lines = settle(varied("auction-sales", positions=positions), "market").lines
    credits = dict(lines.filter(line="bonus_performance_credit")["participant", "amount_cents"].rows())
    assert credits == {"BANK": 91250, "CITY": 45625, "BAY": 228125}
