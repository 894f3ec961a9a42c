"""Alerts whose event is withdrawn or left open, whose readings are corrected, or whose day is reopened."""

import json

import pytest

from tests.services.alerting.messages import assessed, declared, event, portfolio, priced, site

MINUTES = (0, 5, 10)
OURS, THEIRS = event(0, 15, registration="G-a1"), event(0, 15, registration="G-z1", event="theirs")


def results(actual_mw, **options):
    intervals = [assessed(minute, site("a1", 10, actual_mw), **options) for minute in MINUTES]
    return [*intervals, *map(priced, intervals)]


@pytest.fixture
def short(alerting):
    """Acme was 1 MW short for three intervals, at $300 each. Its alert is still open."""
    alerting.add_destination("pager", "http://127.0.0.1:9/never-called", participant="Acme")
    alerting.set_rules(escalate_after_minutes=None)
    alerting.set_time(-30, *portfolio(), declared(OURS, THEIRS))
    alerting.set_time(15, *results(9))
    return alerting


def notices(alerting, type="shortfall"):
    bodies = (json.loads(body) for (body,) in alerting.sql("SELECT body FROM deliveries ORDER BY number"))
    return [
        (
            body["change"],
            body["alert"]["amendment"],
            *map(body["alert"]["figures"].get, ("short_mw", "charge")),
        )
        for body in bodies
        if body["alert"]["type"] == type
    ]


def the_alert(alerting):
    (listed,) = alerting.alerts("shortfall")
    return alerting.get(f"/{listed['id']}")


@pytest.mark.parametrize("remaining", [(), (THEIRS,)])
def test_withdrawing_an_ended_event_withdraws_its_alerts_and_says_so_once(short, remaining):
    short.set_time(60)
    emptied = [assessed(minute) for minute in MINUTES]
    for messages in ([declared(*remaining)], emptied, map(priced, emptied), [declared(*remaining)]):
        short.receive(*messages)

    assert notices(short)[2:] == [("changed", "withdrawn", "0.000000", "0.00")]
    assert notices(short, "event")[2:] == [("changed", "withdrawn", None, None)]
    (listed,) = short.alerts("shortfall")
    assert (listed["state"], listed["amendment"]) == ("resolved", "withdrawn")
    assert listed["message"].startswith("Withdrawn: the event behind this alert no longer calls on Acme")
    zeniths = short.alerts("event", participant="Zenith")
    assert [each["amendment"] for each in zeniths] == [None if remaining else "withdrawn"]


def test_an_open_alert_resolves_and_is_withdrawn_in_one_notice(short):
    short.receive(declared())
    assert notices(short)[1:] == [("resolved", "withdrawn", "0.000000", "0.00")]


def test_an_event_that_is_declared_again_gets_a_new_alert(short):
    short.set_time(60)
    short.receive(declared())
    short.receive(declared(OURS), *results(9))
    assert sorted(str(each["amendment"]) for each in short.alerts("shortfall")) == ["None", "withdrawn"]


@pytest.mark.parametrize("order", [1, -1], ids=["assessed first", "priced first"])
def test_a_correction_revises_a_resolved_alert_with_one_notice_that_has_the_new_dollars(short, order):
    short.set_time(60)
    corrected = results(9.5)
    for messages in [corrected[:3], corrected[3:]][::order]:
        short.receive(*messages)

    assert notices(short)[2:] == [("changed", "revised", "0.500000", "450.00")]
    assert short.get("/history", type="shortfall")["items"][-1]["message"] == (
        "Revised: Acme was last short at 2028-07-18 14:10 EDT, by 500 kW. "
        "Charges for measured shortfalls in this event: $450.00."
    )


def test_a_correction_in_parts_is_one_notice_and_a_later_correction_is_another(short):
    short.set_time(60)
    for minute in MINUTES:
        interval = assessed(minute, site("a1", 10, 10))
        short.receive(interval, priced(interval))
    assert len(notices(short)) == 3
    assert the_alert(short)["revised_message"] == "Revised: Acme was not short past its threshold."
    assert the_alert(short)["figures"]["charge"] == "0.00"

    short.set_time(120, *results(8))
    assert notices(short)[3:] == [("changed", "revised", "2.000000", "1800.00")]


def test_a_new_threshold_that_clears_an_alert_does_not_revise_it(short):
    short.set_rules(shortfall={"mw": 5}, escalate_after_minutes=None)
    assert notices(short)[1:] == [("resolved", None, "1.000000", "900.00")]


def test_a_correction_that_clears_an_open_alert_revises_it_in_the_same_notice(short):
    short.receive(*results(10)[:3])
    short.receive(*results(10)[3:])
    assert notices(short)[1:] == [("resolved", "revised", "0.000000", "0.00")]


def test_closing_and_reopening_a_day_neither_pages_again_nor_revises(short):
    for final in (True, False, True, False):
        short.receive(declared(OURS, THEIRS, final=final), *results(9, final=final))
    short.set_time(60)
    assert [notice[:2] for notice in notices(short)] == [("open", None), ("resolved", None)]


def test_an_event_left_without_an_end_is_a_reminder_after_twelve_hours_until_it_gets_one(alerting):
    alerting.set_time(12 * 60 - 5, declared(event(0, None)))
    assert alerting.alerts("open_event") == []
    alerting.set_time(12 * 60)
    (alert,) = alerting.alerts("open_event", state="open")
    assert alert["message"].startswith("Dispatch in BGE, from 2028-07-18 14:00 EDT: no end has been entered.")
    assert (alert["participant"], alert["paged"]) == (None, "yes")
    alerting.receive(declared(event(0, 60)))
    assert alerting.changes("open_event") == ["open", "resolved"]
