"""Silent meters, and sites at risk in a lead time."""

import pytest

from tests.services.alerting.messages import assessed, declared, event, portfolio, readings, site


@pytest.fixture(autouse=True)
def _dispatched(alerting):
    alerting.set_time(-30, *portfolio(), declared(event(0, 120)))


def nothing_yet(*meters, minutes=range(0, 120, 5)):
    return [assessed(minute, *(site(meter, 0.8, None) for meter in meters)) for minute in minutes]


def test_a_meter_is_silent_only_once_its_reading_is_overdue_and_no_longer_once_it_comes(alerting):
    alerting.receive(readings(-35, {"a1": 900}), *nothing_yet("a1"))
    alerting.set_time(14)
    assert alerting.alerts("silent_meter") == []
    alerting.set_time(15)
    (alert,) = alerting.alerts("silent_meter", state="open")
    assert alert["message"].startswith("Acme has no data from 1 meter at 2028-07-18 14:00 EDT: a1.")
    alerting.set_time(20)
    alerting.receive(assessed(0, site("a1", 0.8, 0.8)), assessed(5, site("a1", 0.8, 0.8)))
    assert alerting.changes("silent_meter") == ["open", "resolved"]


@pytest.mark.parametrize("history", [[readings(-120, {"a1": 900}, length=60)], []], ids=["hourly", "unknown"])
def test_a_meter_that_may_be_hourly_has_until_its_hour_is_over(alerting, history):
    alerting.receive(*history, *nothing_yet("a1"))
    alerting.set_time(69)
    assert alerting.alerts("silent_meter") == []
    alerting.set_time(70)
    assert alerting.changes("silent_meter") == ["open"]


def test_a_quarter_hour_meter_that_keeps_reporting_is_not_silent_while_its_hour_fills(alerting):
    alerting.receive(readings(-15, {"a1": 900}, length=15), *nothing_yet("a1"))
    for minute in (15, 30):
        alerting.set_time(minute + 1, readings(minute - 15, {"a1": 900}, length=15))
        alerting.set_time(minute + 14)
        assert alerting.alerts("silent_meter") == []
    alerting.set_time(55)  # the reading that ended at 14:45 is now ten minutes late
    assert alerting.changes("silent_meter") == ["open"]


def test_a_meter_that_has_reported_since_its_gap_is_not_silent(alerting):
    alerting.receive(readings(-5, {"a1": 900}), assessed(0, site("a1", 0.8, None)))
    alerting.set_time(11, readings(5, {"a1": 900}))
    alerting.set_time(16)
    assert alerting.alerts("silent_meter") == []


def test_a_five_minute_meter_is_named_without_the_hourly_one_beside_it(alerting):
    alerting.receive(
        readings(-120, {"a1": 900}, length=60), readings(-35, {"a2": 900}), *nothing_yet("a1", "a2")
    )
    alerting.set_time(30)
    (alert,) = alerting.alerts("silent_meter")
    assert alerting.get(f"/{alert['id']}")["figures"]["meters"] == ["a2"]


def test_silence_through_a_whole_event_is_one_alert(alerting):
    alerting.set_rules(escalate_after_minutes=None)
    alerting.receive(readings(-35, {"a1": 900}), *nothing_yet("a1"))
    for minute in (20, 75, 125, 149):
        alerting.set_time(minute)
        assert alerting.changes("silent_meter") == ["open"]
    for minute in (150, 200, 400):
        alerting.set_time(minute)
    assert alerting.changes("silent_meter") == ["open", "resolved"]


def test_a_site_not_yet_near_its_level_is_at_risk_until_it_drops(alerting):
    alerting.set_time(-25, readings(-30, {"a1": 950, "a2": 300, "z1": 200, "w1": 990}))
    assert alerting.alerts("at_risk") == []
    alerting.set_time(-20)
    (alert,) = alerting.alerts("at_risk")
    assert alert["message"] == (
        "Acme has 1 site with 750 kW still to drop by 2028-07-18 14:00 EDT: a1 (R-a1) 750 kW."
    )
    alerting.set_time(-15)
    alerting.receive(readings(-20, {"a1": 250}), readings(-25, {"a1": 940}))
    assert alerting.changes("at_risk") == ["open", "resolved"]


def test_the_risk_ends_when_the_reduction_is_due(alerting):
    alerting.set_time(-10, readings(-15, {"a1": 950}))
    alerting.set_time(0)
    (alert,) = alerting.alerts("at_risk", state="resolved")
    assert alert["message"].startswith("The lead time is over")


@pytest.mark.parametrize(
    "reading",
    [readings(-35, {"a1": 950}), readings(-15, {"a1": 950}, sender="Zenith"), readings(-5, {"a1": 950})],
    ids=["from before the call", "from another participant", "from the future"],
)
def test_a_reading_that_says_nothing_of_the_site_now_puts_it_at_no_risk(alerting, reading):
    alerting.set_time(-10, reading)
    assert alerting.alerts("at_risk") == []
