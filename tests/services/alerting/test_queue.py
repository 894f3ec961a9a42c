from datetime import timedelta

from capsettle_alerting.delivery import queue
from capsettle_alerting.store import deliveries
from tests.services.alerting.messages import declared, event

LEASE = timedelta(minutes=1)


def claim(alerting):
    return alerting.runtime.database.run(lambda tx: deliveries.claim(tx, [], LEASE))


def test_the_wait_between_attempts_doubles_up_to_five_minutes():
    assert [queue.back_off(n).total_seconds() for n in (1, 2, 3, 9, 10, 500)] == [1, 2, 4, 256, 300, 300]


def test_a_notice_whose_sender_died_is_taken_up_again_when_its_lease_ends(alerting, receivers):
    alerting.add_destination("hook", receivers().url)
    alerting.set_time(0, declared(event()))
    (first,) = claim(alerting)
    assert claim(alerting) == []
    alerting.sql("UPDATE deliveries SET next_attempt_at = next_attempt_at - interval '1 minute'")
    assert [(each.id, each.attempts) for each in claim(alerting)] == [(first.id, 2)]


def test_a_notice_is_given_up_after_a_day_until_an_operator_asks_again(alerting, receivers):
    alerting.add_destination("hook", receivers().url)
    alerting.set_time(0, declared(event()))
    alerting.sql("UPDATE deliveries SET queued_at = now() - interval '25 hours'")
    (delivery,) = claim(alerting)
    alerting.runtime.database.run(lambda tx: queue.record_attempt(tx, delivery, "it answered 500"))
    assert alerting.get("/deliveries", state="failed")["total"] == 1
    alerting.operator.post("/v1/alerts/destinations/hook/retry").raise_for_status()
    assert [each.id for each in claim(alerting)] == [delivery.id]
