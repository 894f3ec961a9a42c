"""What the store does for the dispatcher, the health check and a real clock, and how listings filter."""

from datetime import timedelta

from capsettle_alerting.delivery import queue
from capsettle_alerting.store import deliveries, intervals
from tests.services.alerting.messages import assessed, at, declared, event, portfolio, site

LEASE = timedelta(minutes=1)


def run(alerting, function, *arguments):
    return alerting.runtime.database.run(lambda tx: function(tx, *arguments))


def attempt_next(alerting, error=None):
    (delivery,) = run(alerting, deliveries.claim, [], LEASE)
    run(alerting, queue.record_attempt, delivery, error)
    return delivery


def test_a_delivered_notice_makes_way_for_the_alerts_next_one(alerting, receivers):
    alerting.add_destination("hook", receivers().url)
    alerting.set_time(0, declared(event()))
    alerting.set_time(120)
    attempt_next(alerting)
    rows = alerting.get("/deliveries", destination="hook")["items"]
    assert [(row["change"], row["state"]) for row in rows] == [("resolved", "pending"), ("open", "delivered")]
    assert attempt_next(alerting).id == rows[0]["id"]


def test_a_failing_notice_is_listed_at_once_and_is_overdue_only_when_old_enough(alerting, receivers):
    alerting.add_destination("hook", receivers().url, types=["event", "shortfall"])
    alerting.set_time(0, declared(event()))
    attempt_next(alerting, "it answered 500")
    (listed,) = alerting.get("/destinations")["items"]
    assert [listed[name] for name in ("types", "pending", "failed", "error")] == [
        "event shortfall",
        1,
        0,
        "it answered 500",
    ]
    assert run(alerting, deliveries.load_overdue, timedelta(hours=1)) == {}
    alerting.sql("UPDATE deliveries SET queued_at = now() - interval '2 hours'")
    assert run(alerting, deliveries.load_overdue, timedelta(hours=1)) == {"hook": (1, "it answered 500")}


def test_a_replaced_destination_keeps_its_secret_and_its_queue_and_a_removed_one_neither(alerting, receivers):
    secret = alerting.add_destination("hook", receivers().url)["secret"]
    alerting.set_time(0, declared(event()))
    moved = receivers().url
    assert alerting.add_destination("hook", moved)["secret"] is None
    delivery = attempt_next(alerting, "it answered 500")
    assert (delivery.url, delivery.secret) == (moved, secret)

    assert alerting.operator.delete("/v1/alerts/destinations/hook").status_code == 204
    assert (alerting.get("/destinations")["total"], alerting.get("/deliveries")["total"]) == (0, 0)
    assert alerting.operator.delete("/v1/alerts/destinations/hook").status_code == 404


def test_the_end_of_a_hold_is_found_only_once_it_has_come(alerting):
    alerting.set_time(5, declared(event()), assessed(0, site("a", 3, 2), site("b", 9, None)))
    assert not run(alerting, intervals.has_ended_hold, at(5), at(5.25))
    assert run(alerting, intervals.has_ended_hold, at(5), at(5.5))


def test_the_history_and_the_deliveries_can_be_narrowed_to_one_alert(alerting, receivers):
    alerting.add_destination("hook", receivers().url)
    alerting.set_time(5, *portfolio(), declared(event()), assessed(0, site("a1", 3, 2)))
    (shortfall,) = alerting.alerts("shortfall", state="active")
    for path in ("/history", "/deliveries"):
        assert alerting.get(path)["total"] > 1
        assert [row["alert"] for row in alerting.get(path, alert=shortfall["id"])["items"]] == [
            shortfall["id"]
        ]
