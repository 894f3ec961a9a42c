import random
from datetime import timedelta

import pytest

from tests.services.alerting.messages import DAY, assessed, declared, event, priced, site

SHORT, WELL, SILENT = site("a1", 10, 9), site("a1", 10, 10), site("a1", 10, None)


@pytest.fixture(autouse=True)
def _dispatched(alerting):
    alerting.set_time(-30, declared(event(0, 120)))


def test_a_two_hour_shortfall_is_one_alert_that_escalates_unanswered_and_ends_with_the_event(alerting):
    for minute in range(0, 120, 5):
        alerting.set_time(minute + 5, assessed(minute, SHORT))
    (alert,) = alerting.alerts("shortfall", state="open")
    assert alert["message"] == (
        "Acme is 1 MW short of the 10 MW expected at 2028-07-18 15:55 EDT. Furthest short: a1 (R-a1) 1 MW."
    )
    alerting.set_time(150)
    history = alerting.get("/history", type="shortfall")["items"]
    assert [(row["time"][11:16], row["state"], row["severity"]) for row in history] == [
        ("14:05", "open", "warning"),
        ("14:20", "escalated", "critical"),
        ("16:30", "resolved", "critical"),
    ]


def test_an_acknowledged_alert_escalates_only_if_it_gets_worse(alerting):
    alerting.set_time(5, assessed(0, SHORT))
    (alert,) = alerting.alerts("shortfall")
    for _ in range(2):
        answer = alerting.client_for("Acme").post(f"/v1/alerts/{alert['id']}/acknowledge").json()
    assert answer["acknowledged_by"] == "Acme-key"
    alerting.set_time(60, assessed(55, SHORT))
    assert alerting.changes("shortfall") == ["open", "acknowledged"]
    alerting.set_time(65, assessed(60, site("a1", 10, 2)))
    assert alerting.changes("shortfall") == ["open", "acknowledged", "escalated"]
    assert [(each["state"], each["severity"]) for each in alerting.alerts("shortfall")] == [
        ("open", "critical")
    ]


def test_it_resolves_after_three_good_intervals_and_a_relapse_is_a_new_alert(alerting):
    alerting.set_rules(escalate_after_minutes=None)
    states = []
    for step, one in enumerate([SHORT, WELL, WELL, SHORT, WELL, WELL, WELL, SHORT]):
        alerting.set_time(5 * step + 5, assessed(5 * step, one))
        states.append([alert["state"] for alert in alerting.alerts("shortfall")])
    assert states == [["open"]] * 6 + [["resolved"], ["open", "resolved"]]


def test_intervals_without_data_are_no_shortfall(alerting):
    ahead = [assessed(minute, SILENT) for minute in range(0, 120, 5)]
    alerting.receive(*ahead, *map(priced, ahead))
    alerting.set_time(500)
    assert alerting.changes("shortfall") == []


def test_falling_silent_is_not_recovery_however_long_it_lasts(alerting):
    alerting.set_time(5, assessed(0, SHORT))
    alerting.set_time(119, *(assessed(minute, SILENT) for minute in range(5, 120, 5)))
    assert len(alerting.alerts("shortfall", state="open")) == 1


def test_an_hourly_meters_shortfall_stays_open_while_its_next_hour_is_awaited(alerting):
    fine = site("a2", 10, 10)
    alerting.set_time(60, *(assessed(minute, SHORT, fine) for minute in range(0, 60, 5)))
    alerting.set_time(115, *(assessed(minute, SILENT, fine) for minute in range(60, 115, 5)))
    assert len(alerting.alerts("shortfall", state="open")) == 1


def test_a_shortfall_that_the_rest_of_a_burst_nets_away_raises_nothing(alerting):
    alerting.set_time(5, assessed(0, SHORT, site("a2", 10, None)))
    alerting.receive(assessed(0, SHORT, site("a2", 10, 12)))
    alerting.set_time(10)
    assert alerting.changes("shortfall") == []


def test_a_silent_meter_delays_a_smaller_shortfall_by_half_a_minute_and_no_more(alerting):
    alerting.set_time(5, assessed(0, SHORT, site("a2", 10, None)))
    alerting.set_time(5.25, assessed(0, SHORT, site("a2", 10, None)))
    assert alerting.alerts("shortfall") == []
    alerting.set_time(5.5)
    (alert,) = alerting.alerts("shortfall", state="open")
    assert alert["message"].startswith("Acme is 1 MW short")
    assert alert["message"].endswith("A further 10 MW has no data.")


def test_a_correction_resolves_it_and_the_older_revision_cannot_bring_it_back(alerting):
    wrong = assessed(0, SHORT)
    alerting.set_time(5, wrong)
    alerting.receive(assessed(0, WELL))
    alerting.receive(wrong)
    assert alerting.changes("shortfall") == ["open", "resolved"]


def test_a_correction_to_last_month_is_recorded_and_pages_no_one(alerting, receivers):
    alerting.set_time(130, assessed(0, WELL))
    alerting.set_time(30 * 24 * 60)
    alerting.add_destination("pager", receivers().url)
    for _ in range(2):
        alerting.receive(assessed(0, SHORT))
    history = alerting.get("/history", type="shortfall")["items"]
    assert [(row["state"], row["paged"]) for row in history] == [("open", "no"), ("resolved", "no")]
    assert alerting.get("/deliveries")["total"] == 0


def test_a_dollar_threshold_counts_the_whole_event_but_not_what_awaits_data(alerting):
    alerting.set_rules("Acme", shortfall={"dollars": 800})
    for minute in (0, 5, 10):
        assert alerting.alerts("shortfall") == []
        interval = assessed(minute, SHORT, site("a2", 0.5, None))
        alerting.set_time(minute + 5, interval)
        alerting.receive(priced(interval))
    (alert,) = alerting.alerts("shortfall")
    assert alert["message"].endswith("in this event: $900.00.")


def test_an_events_cost_follows_a_correction_and_leaves_out_earlier_events(alerting):
    intervals = [assessed(minute, SHORT) for minute in (-300, 0, 5, 10)]
    alerting.set_time(15, declared(event(-300, -295), event(0, 120)), *intervals, *map(priced, intervals))
    (alert,) = alerting.alerts("shortfall", state="open")
    assert alerting.get(f"/{alert['id']}")["figures"]["charge"] == "900.00"
    corrected = assessed(0, WELL)
    alerting.receive(corrected, priced(corrected))
    assert alerting.get(f"/{alert['id']}")["figures"]["charge"] == "600.00"


def test_a_participants_rules_lie_over_the_installations_and_apply_at_once(alerting):
    alerting.set_rules(shortfall={"mw": 5})
    alerting.set_time(5, assessed(0, SHORT, site("z1", 10, 9, "Zenith")))
    alerting.set_rules("Zenith", shortfall={"percent": 10})
    assert [alert["participant"] for alert in alerting.alerts("shortfall")] == ["Zenith"]


def test_a_withdrawn_event_takes_its_shortfall_with_it(alerting):
    alerting.set_time(5, assessed(0, SHORT))
    alerting.receive(declared())
    assert alerting.changes("shortfall") == ["open", "resolved"]


def test_an_event_that_runs_past_midnight_keeps_its_one_alert(alerting):
    alerting.set_rules(escalate_after_minutes=None)
    long = event(0, None)
    alerting.set_time(600, declared(long), assessed(595, SHORT))
    alerting.set_time(605, declared(long, day=DAY + timedelta(days=1)), assessed(600, SHORT))
    assert alerting.changes("shortfall") == ["open"]


def test_results_that_come_before_their_declaration_wait_for_it(alerting):
    alerting.set_time(305, assessed(300, SHORT))
    assert alerting.alerts("shortfall") == []
    alerting.receive(declared(event(0, 120), event(300, 360)))
    assert alerting.changes("shortfall") == ["open"]


@pytest.mark.parametrize("seed", range(2))
def test_shuffled_and_repeated_results_give_one_alert_to_the_short_seller_alone(alerting, seed):
    messages = []
    for minute in range(0, 120, 20):
        messages.append(assessed(minute, SILENT, site("z1", 10, 3, "Zenith")))  # since corrected
        messages.append(assessed(minute, SHORT if minute == 20 else WELL, site("z1", 10, 10, "Zenith")))
    alerting.set_time(0)
    for message in random.Random(seed).sample(messages * 2, 2 * len(messages)):
        alerting.receive(message)
    alerting.set_time(120)
    history = alerting.get("/history", type="shortfall")["items"]
    assert [(row["participant"], row["state"]) for row in history] == [("Acme", "open"), ("Acme", "resolved")]
