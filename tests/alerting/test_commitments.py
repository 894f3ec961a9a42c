from datetime import timedelta

import polars as pl

from capsettle.contracts.messages.results import ShortagesCharged
from capsettle.rules.calendar import eastern_day
from capsettle.rules.capacity.workings import SHORTAGES
from tests.alerting.results import at, revisions

A_DAY = 24 * 60


def short(*spans):
    today = eastern_day(at(0))
    rows = [
        ("Acme", "capacity_deficiency_charge", "GEN", today + timedelta(a), today + timedelta(b), 120000)
        for a, b in spans
    ]
    frame = pl.DataFrame(rows, SHORTAGES, orient="row")
    return ShortagesCharged(revision=next(revisions), year=2028, shortages=frame)


def test_a_shortage_warns_a_week_ahead_and_resolves_when_it_is_over(desk):
    desk.time_is(0, short((8, 9)))
    assert desk.alerts("commitment") == []
    desk.time_is(A_DAY)
    assert "$1,200.00 of capacity deficiency charge" in desk.alerts("commitment")[0]["message"]
    desk.time_is(10 * A_DAY)
    assert desk.changes("commitment") == ["open", "resolved"]


def test_a_cured_shortage_resolves_and_a_past_one_pages_no_one(desk):
    desk.time_is(0, short((-9, -8), (0, 5)))
    desk.hears(short((-9, -8)))
    found = {(alert["state"], alert["paged"]) for alert in desk.alerts("commitment")}
    assert found == {("resolved", "no"), ("resolved", "yes")}
