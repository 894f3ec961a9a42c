from datetime import UTC, datetime
from decimal import Decimal

import pytest

from capsettle.rules import bill_lines
from capsettle.rules.calendar import EASTERN
from capsettle.rules.capacity.dr_tests.outcomes import Attempt, choose_attempts
from capsettle.rules.parameters import MissingParameterError
from capsettle.rules.settlement import settle

DISPATCHES = "area,start,end,kind,lead_minutes\n"
TEST = "PECO,2028-07-18T14:00-04:00,2028-07-18T16:00-04:00,test,\n"


def statuses(results):
    return dict(results.extra["tests"]["registration", "status"].rows())


def test_a_test_is_measured_like_an_event_but_carries_no_performance_money(varied):
    loaded = varied("demand-test", readings=(",60,1700", ",60,0"))
    tested = settle(loaded.case, "portfolio").performance.filter(kind="test")
    assert (tested["shortfall_mw"] > 0).any()
    assert (tested["bonus_mw"] > 0).any()
    assert (tested["charge_cents"].sum(), tested["credit_cents"].sum()) == (0, 0)
    assert tested["flags"].drop_nulls().is_empty()


def test_one_zones_surplus_does_not_hide_anothers_shortfall(varied):
    performance = settle(varied("demand-test").case, "market").performance
    first = performance.filter(start=datetime(2028, 7, 25, 18, tzinfo=UTC))
    assert first.filter(resource="DR-BGE")["shortfall_mw"].item().quantize(Decimal("0.001")) == 1


def test_a_real_dispatch_in_the_same_interval_comes_first_and_excuses_the_test(varied):
    results = settle(
        varied("demand-test", dispatches=DISPATCHES + TEST + TEST.replace("test", "")).case, "market"
    )
    assert set(results.performance["kind"]) == {"non_pai"}
    assert statuses(results)["PECO-2"] == "excused"
    assert results.bills.filter(line=bill_lines.DEMAND_TEST.code).is_empty()


@pytest.mark.parametrize(
    ("action", "status"), [("", "must_test"), ("Performance Assessment Interval", "excused")]
)
def test_before_2028_2029_only_a_pai_excuses(varied, action, status):
    span = "BGE,2026-06-10T14:00-04:00,2026-06-10T15:00-04:00"
    loaded = varied(
        "deficiency",
        parameters="delivery_year,area,net_cone,clearing_price\n2026/2027,RTO,165.47,329.17",
        dispatches=f"area,start,end\n{span}",
        actions="action,area,start,end\n" + (action and f"{action},{span}"),
    )
    assert statuses(settle(loaded.case, "market")) == {"R": status}


def test_a_test_without_data_is_failed_and_says_why(varied):
    results = settle(varied("demand-test", dispatches=DISPATCHES + TEST, readings=None).case, "market")
    row = results.extra["tests"].filter(registration="PECO-1").row(0, named=True)
    assert (row["status"], row["reduction_mw"]) == ("failed", 0)
    assert "no data" in row["note"]


def test_a_failed_test_needs_the_years_rating(varied):
    with pytest.raises(MissingParameterError, match="elcc_rating"):
        settle(varied("demand-test", parameters=(",0.9", ",")).case, "market")


def test_unregistered_mw_pay_the_deficiency_charge_and_not_the_test_charge_too(varied):
    over_committed = varied("demand-test", commitments=("11,9.9,11", "22,19.8,22"))
    workings = settle(over_committed.case, "market").extra["capacity"]
    assert set(workings.filter(line=bill_lines.DEMAND_TEST.code, area="PECO")["daily_cents"]) == {17550}
    assert workings.filter(line=bill_lines.DEFICIENCY.code)["daily_cents"].max() == 386100  # 9.9 × 390


def test_a_test_for_one_lead_time_passes_prd_by(varied):
    dispatches = DISPATCHES + "BGE,2026-07-14T14:00-04:00,2026-07-14T16:00-04:00,test,30"
    assert set(statuses(settle(varied("prd", dispatches=dispatches).case, "market")).values()) == {
        "must_test"
    }


def attempt(name, month, day, *, failed, mw=1, hour=14, affiliation=None):
    start = datetime(2028 + (month < 6), month, day, hour, tzinfo=EASTERN)
    return Attempt(name, affiliation, start, Decimal(mw), failed)


@pytest.mark.parametrize(("passing_mw", "day"), [(3, 10), ("3.001", 20)])
def test_a_quarter_failing_allows_one_retest_and_less_allows_more(passing_mw, day):
    attempts = [attempt("A", 7, on, failed=True) for on in (3, 10, 20)]
    standing, _ = choose_attempts([*attempts, attempt("B", 7, 3, failed=False, mw=passing_mw)], is_prd=False)[
        "A"
    ]
    assert standing.day.day == day


@pytest.mark.parametrize(
    ("months", "hour", "passing_mw", "is_prd", "note"),
    [
        ((10, 11), 14, 9, False, "another season"),
        ((10, 11), 14, 9, True, "replaces"),
        ((10, 11), 14, 1, True, "another season"),
        ((3, 5), 14, 9, False, "replaces"),
        ((2, 5), 14, 9, False, "another season"),
        ((7, 8), 11, 9, False, "another time of day"),
        ((7, 8), 11, 1, False, "replaces"),
    ],
)
def test_a_retest_keeps_the_season_and_unless_pjm_sets_it_the_hour(months, hour, passing_mw, is_prd, note):
    attempts = [
        attempt("A", months[0], 3, failed=True),
        attempt("B", months[0], 3, failed=False, mw=passing_mw),
        attempt("A", months[1], 3, failed=False, hour=hour),
    ]
    standing, notes = choose_attempts(attempts, is_prd=is_prd)["A"]
    assert note in notes[0]
    assert standing.failed == (note != "replaces")


def test_affiliates_retest_together_even_one_that_passed():
    first = [
        attempt("A", 7, 3, failed=True, affiliation="X"),
        attempt("B", 7, 3, failed=False, affiliation="X"),
    ]
    shifted = [
        attempt("A", 7, 9, failed=False, affiliation="X"),
        attempt("B", 7, 9, failed=True, affiliation="X"),
    ]
    assert choose_attempts([*first, shifted[0]], is_prd=False)["A"][0].failed
    together = choose_attempts([*first, *shifted], is_prd=False)
    assert (together["A"][0].failed, together["B"][0].failed) == (False, True)
