from datetime import timedelta

import polars as pl

from capsettle.contracts.messages.results import ShortagesCharged
from capsettle.rules.calendar import eastern_day
from capsettle.rules.capacity.workings import SHORTAGES
from tests.services.alerting.messages import at, revisions

A_DAY = 24 * 60


def short(*spans):
    today = eastern_day(at(0))
    rows = [
        ("Acme", "capacity_deficiency_charge", "GEN", today + timedelta(a), today + timedelta(b), 120000)
        for a, b in spans
    ]
    frame = pl.DataFrame(rows, SHORTAGES, orient="row")
    return ShortagesCharged(revision=next(revisions), year=2028, shortages=frame)


def test_a_shortage_warns_a_week_ahead_and_resolves_when_it_is_over(alerting):
    alerting.set_time(0, short((8, 9)))
    assert alerting.alerts("commitment") == []
    alerting.set_time(A_DAY)
    assert "$1,200.00 of capacity deficiency charge" in alerting.alerts("commitment")[0]["message"]
    alerting.set_time(10 * A_DAY)
    assert alerting.changes("commitment") == ["open", "resolved"]


def test_a_cured_shortage_resolves_and_a_past_one_pages_no_one(alerting):
    alerting.set_time(0, short((-9, -8), (0, 5)))
    alerting.receive(short((-9, -8)))
    found = {(alert["state"], alert["paged"]) for alert in alerting.alerts("commitment")}
    assert found == {("resolved", "no"), ("resolved", "yes")}
