import random
from datetime import timedelta

import pytest

from tests.alerting.results import DAY, assessed, declared, event, priced, site

SHORT, WELL, SILENT = site("a1", 10, 9), site("a1", 10, 10), site("a1", 10, None)


@pytest.fixture(autouse=True)
def _dispatched(desk):
    desk.time_is(-30, declared(event(0, 120)))


def test_a_two_hour_shortfall_is_one_alert_that_escalates_unanswered_and_ends_with_the_event(desk):
    for minute in range(0, 120, 5):
        desk.time_is(minute + 5, assessed(minute, SHORT))
    (alert,) = desk.alerts("shortfall", state="open")
    assert alert["message"] == (
        "Acme is 1 MW short of the 10 MW expected at 2028-07-18 15:55 EDT. Furthest short: a1 (R-a1) 1 MW."
    )
    desk.time_is(150)
    history = desk.get("/history", type="shortfall")["items"]
    assert [(row["time"][11:16], row["state"], row["severity"]) for row in history] == [
        ("14:05", "open", "warning"),
        ("14:20", "escalated", "critical"),
        ("16:30", "resolved", "critical"),
    ]


def test_an_acknowledged_alert_escalates_only_if_it_gets_worse(desk):
    desk.time_is(5, assessed(0, SHORT))
    (alert,) = desk.alerts("shortfall")
    for _ in range(2):
        answer = desk.key_of("Acme").post(f"/v1/alerts/{alert['id']}/acknowledge").json()
    assert answer["acknowledged_by"] == "Acme-desk"
    desk.time_is(60, assessed(55, SHORT))
    assert desk.changes("shortfall") == ["open", "acknowledged"]
    desk.time_is(65, assessed(60, site("a1", 10, 2)))
    assert desk.changes("shortfall") == ["open", "acknowledged", "escalated"]
    assert [(each["state"], each["severity"]) for each in desk.alerts("shortfall")] == [("open", "critical")]


def test_it_resolves_after_three_good_intervals_and_a_relapse_is_a_new_alert(desk):
    desk.sets_rules(escalate_after_minutes=None)
    states = []
    for step, one in enumerate([SHORT, WELL, WELL, SHORT, WELL, WELL, WELL, SHORT]):
        desk.time_is(5 * step + 5, assessed(5 * step, one))
        states.append([alert["state"] for alert in desk.alerts("shortfall")])
    assert states == [["open"]] * 6 + [["resolved"], ["open", "resolved"]]


def test_intervals_without_data_are_no_shortfall(desk):
    ahead = [assessed(minute, SILENT) for minute in range(0, 120, 5)]
    desk.hears(*ahead, *map(priced, ahead))
    desk.time_is(500)
    assert desk.changes("shortfall") == []


def test_falling_silent_is_not_recovery_however_long_it_lasts(desk):
    desk.time_is(5, assessed(0, SHORT))
    desk.time_is(119, *(assessed(minute, SILENT) for minute in range(5, 120, 5)))
    assert len(desk.alerts("shortfall", state="open")) == 1


def test_an_hourly_meters_shortfall_stays_open_while_its_next_hour_is_awaited(desk):
    fine = site("a2", 10, 10)
    desk.time_is(60, *(assessed(minute, SHORT, fine) for minute in range(0, 60, 5)))
    desk.time_is(115, *(assessed(minute, SILENT, fine) for minute in range(60, 115, 5)))
    assert len(desk.alerts("shortfall", state="open")) == 1


def test_a_shortfall_that_the_rest_of_a_burst_nets_away_raises_nothing(desk):
    desk.time_is(5, assessed(0, SHORT, site("a2", 10, None)))
    desk.hears(assessed(0, SHORT, site("a2", 10, 12)))
    desk.time_is(10)
    assert desk.changes("shortfall") == []


def test_a_silent_meter_delays_a_smaller_shortfall_by_half_a_minute_and_no_more(desk):
    desk.time_is(5, assessed(0, SHORT, site("a2", 10, None)))
    desk.time_is(5.25, assessed(0, SHORT, site("a2", 10, None)))
    assert desk.alerts("shortfall") == []
    desk.time_is(5.5)
    (alert,) = desk.alerts("shortfall", state="open")
    assert alert["message"].startswith("Acme is 1 MW short")
    assert alert["message"].endswith("A further 10 MW has no data.")


def test_a_correction_resolves_it_and_the_older_revision_cannot_bring_it_back(desk):
    wrong = assessed(0, SHORT)
    desk.time_is(5, wrong)
    desk.hears(assessed(0, WELL))
    desk.hears(wrong)
    assert desk.changes("shortfall") == ["open", "resolved"]


def test_a_correction_to_last_month_is_recorded_and_pages_no_one(desk, receivers):
    desk.time_is(130, assessed(0, WELL))
    desk.time_is(30 * 24 * 60)
    desk.adds("pager", receivers().url)
    for _ in range(2):
        desk.hears(assessed(0, SHORT))
    history = desk.get("/history", type="shortfall")["items"]
    assert [(row["state"], row["paged"]) for row in history] == [("open", "no"), ("resolved", "no")]
    assert desk.get("/deliveries")["total"] == 0


def test_a_dollar_threshold_counts_the_whole_event_but_not_what_awaits_data(desk):
    desk.sets_rules("Acme", shortfall={"dollars": 800})
    for minute in (0, 5, 10):
        assert desk.alerts("shortfall") == []
        interval = assessed(minute, SHORT, site("a2", 0.5, None))
        desk.time_is(minute + 5, interval)
        desk.hears(priced(interval))
    (alert,) = desk.alerts("shortfall")
    assert alert["message"].endswith("in this event: $900.00.")


def test_an_events_cost_follows_a_correction_and_leaves_out_earlier_events(desk):
    intervals = [assessed(minute, SHORT) for minute in (-300, 0, 5, 10)]
    desk.time_is(15, declared(event(-300, -295), event(0, 120)), *intervals, *map(priced, intervals))
    (alert,) = desk.alerts("shortfall", state="open")
    assert desk.get(f"/{alert['id']}")["figures"]["charge"] == "900.00"
    corrected = assessed(0, WELL)
    desk.hears(corrected, priced(corrected))
    assert desk.get(f"/{alert['id']}")["figures"]["charge"] == "600.00"


def test_a_participants_rules_lie_over_the_installations_and_apply_at_once(desk):
    desk.sets_rules(shortfall={"mw": 5})
    desk.time_is(5, assessed(0, SHORT, site("z1", 10, 9, "Zenith")))
    desk.sets_rules("Zenith", shortfall={"percent": 10})
    assert [alert["participant"] for alert in desk.alerts("shortfall")] == ["Zenith"]


def test_a_withdrawn_event_takes_its_shortfall_with_it(desk):
    desk.time_is(5, assessed(0, SHORT))
    desk.hears(declared())
    assert desk.changes("shortfall") == ["open", "resolved"]


def test_an_event_that_runs_past_midnight_keeps_its_one_alert(desk):
    desk.sets_rules(escalate_after_minutes=None)
    long = event(0, None)
    desk.time_is(600, declared(long), assessed(595, SHORT))
    desk.time_is(605, declared(long, day=DAY + timedelta(days=1)), assessed(600, SHORT))
    assert desk.changes("shortfall") == ["open"]


def test_results_that_come_before_their_declaration_wait_for_it(desk):
    desk.time_is(305, assessed(300, SHORT))
    assert desk.alerts("shortfall") == []
    desk.hears(declared(event(0, 120), event(300, 360)))
    assert desk.changes("shortfall") == ["open"]


@pytest.mark.parametrize("seed", range(2))
def test_shuffled_and_repeated_results_give_one_alert_to_the_short_seller_alone(desk, seed):
    messages = []
    for minute in range(0, 120, 20):
        messages.append(assessed(minute, SILENT, site("z1", 10, 3, "Zenith")))  # since corrected
        messages.append(assessed(minute, SHORT if minute == 20 else WELL, site("z1", 10, 10, "Zenith")))
    desk.time_is(0)
    for message in random.Random(seed).sample(messages * 2, 2 * len(messages)):
        desk.hears(message)
    desk.time_is(120)
    history = desk.get("/history", type="shortfall")["items"]
    assert [(row["participant"], row["state"]) for row in history] == [("Acme", "open"), ("Acme", "resolved")]
