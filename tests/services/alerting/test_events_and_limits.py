from datetime import timedelta

from capsettle.contracts.messages.metering import OWED, CoverageChanged
from capsettle.contracts.messages.results import STOP_LOSS_USED, StopLossUsed
from tests.services.alerting.messages import (
    DAY,
    DEADLINE,
    START,
    assessed,
    declared,
    event,
    frame,
    portfolio,
    priced,
    revisions,
    site,
)

A_DAY = 24 * 60
AT_THE_DEADLINE = (DEADLINE - START) // timedelta(minutes=1)


def used(cents):
    row = {"seller": "Acme", "account": "resource:R-a1", "used_cents": cents, "limit_cents": 300_000}
    return StopLossUsed(
        year=2028, revision=next(revisions), cause=START, accounts=frame([row], STOP_LOSS_USED)
    )


def charged(minute, short_mw):
    return priced(assessed(minute, site("a1", 10, None if short_mw is None else 10 - short_mw)))


def owed(*rows):
    return CoverageChanged(revision=next(revisions), day=DAY, deadline=DEADLINE, owed=frame(rows, OWED))


def test_an_event_is_announced_when_declared_changed_and_ended_to_those_it_reaches(alerting):
    alerting.set_time(-30, *portfolio(), declared(event(0, None)))
    alerting.set_time(30, declared(event(0, None)))
    alerting.receive(declared(event(0, 60)))
    alerting.set_time(60)
    for participant in ("Acme", "Zenith"):
        assert alerting.changes("event", participant=participant) == ["open", "changed", "resolved"]
    assert alerting.changes("event", participant="Western") == []
    assert [row["message"] for row in alerting.get("/history", type="event")["items"]] == [
        "Dispatch in BGE, from 2028-07-18 14:00 EDT until further notice.",
        "Dispatch in BGE, from 2028-07-18 14:00 EDT to 2028-07-18 15:00 EDT.",
        "Ended: Dispatch in BGE, from 2028-07-18 14:00 EDT to 2028-07-18 15:00 EDT.",
    ]


def test_a_dispatch_of_one_registration_is_told_to_its_seller_alone_and_so_is_its_withdrawal(alerting):
    alerting.set_time(-30, declared(event(registration="G-z1")))
    alerting.receive(*portfolio())
    alerting.receive(declared())
    assert alerting.get("/history", alerting.client_for("Acme"))["total"] == 0
    opened, resolved = alerting.get("/history", alerting.client_for("Zenith"))["items"]
    assert resolved["message"] == f"Withdrawn: {opened['message']}"


def test_an_event_entered_long_after_it_ended_pages_no_one(alerting):
    alerting.set_time(30 * A_DAY, declared(event()))
    assert [(each["state"], each["paged"]) for each in alerting.alerts("event")] == [("resolved", "no")]


def test_a_stop_loss_warns_at_80_percent_escalates_at_100_and_resolves_with_the_year(alerting):
    alerting.set_time(5, charged(0, 7), used(210_000))
    assert alerting.alerts("stop_loss") == []
    earlier = used(240_000)
    alerting.set_time(10, earlier)
    alerting.receive(charged(5, 1))
    alerting.set_time(15, charged(10, 2), used(300_000), earlier)
    alerting.set_time(365 * A_DAY)
    history = alerting.get("/history", type="stop_loss")["items"]
    assert [row["state"] for row in history] == ["open", "escalated", "resolved"]
    assert (
        history[0]["message"]
        == "Acme has used 80% of the 2028/2029 stop-loss of R-a1: $2,400.00 of $3,000.00."
    )


def test_charges_that_only_await_data_use_up_no_stop_loss(alerting):
    alerting.set_time(5, charged(0, None), used(300_000))
    assert alerting.alerts("stop_loss") == []


def test_a_stop_loss_reached_by_an_old_correction_pages_no_one_and_a_later_one_can_clear_it(alerting):
    alerting.set_time(30 * A_DAY, charged(0, 9), used(270_000))
    assert [(each["state"], each["paged"]) for each in alerting.alerts("stop_loss")] == [("open", "no")]
    alerting.receive(charged(0, 1), used(30_000))
    assert alerting.changes("stop_loss") == ["open", "resolved"]


def test_data_still_owed_is_a_warning_a_week_before_its_deadline_and_critical_on_the_last_day(alerting):
    owing = [{"participant": name, "meters": 2, "hours": 3} for name in ("Acme", "Zenith")]
    alerting.set_time(AT_THE_DEADLINE - 8 * A_DAY, declared(event()), owed(*owing))
    assert alerting.alerts("data_deadline") == []
    alerting.set_time(AT_THE_DEADLINE - 7 * A_DAY)
    alerting.receive(owed(owing[0]))
    alerting.set_time(AT_THE_DEADLINE - A_DAY)
    alerting.set_time(AT_THE_DEADLINE)
    assert alerting.changes("data_deadline", participant="Zenith") == ["open", "resolved"]
    assert alerting.changes("data_deadline", participant="Acme") == ["open", "escalated", "resolved"]
