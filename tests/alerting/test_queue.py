from datetime import timedelta

from capsettle_alerting.delivery import queue
from tests.alerting.results import declared, event

LEASE = timedelta(minutes=1)


def claim(desk):
    return desk.runtime.database.run(lambda tx: queue.claim(tx, [], LEASE))


def test_the_wait_between_attempts_doubles_up_to_five_minutes():
    assert [queue.back_off(n).total_seconds() for n in (1, 2, 3, 9, 10, 500)] == [1, 2, 4, 256, 300, 300]


def test_a_notice_whose_sender_died_is_taken_up_again_when_its_lease_ends(desk, receivers):
    desk.adds("hook", receivers().url)
    desk.time_is(0, declared(event()))
    (first,) = claim(desk)
    assert claim(desk) == []
    desk.sql("UPDATE deliveries SET next_attempt_at = next_attempt_at - interval '1 minute'")
    assert [(each.id, each.attempts) for each in claim(desk)] == [(first.id, 2)]


def test_a_notice_is_given_up_after_a_day_until_an_operator_asks_again(desk, receivers):
    desk.adds("hook", receivers().url)
    desk.time_is(0, declared(event()))
    desk.sql("UPDATE deliveries SET queued_at = now() - interval '25 hours'")
    (delivery,) = claim(desk)
    desk.runtime.database.run(lambda tx: queue.finish(tx, delivery, "it answered 500"))
    assert desk.get("/deliveries", state="failed")["total"] == 1
    desk.operator.post("/v1/alerts/destinations/hook/retry").raise_for_status()
    assert [each.id for each in claim(desk)] == [delivery.id]
