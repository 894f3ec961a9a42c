"""What the pages work out for themselves."""

from datetime import UTC, datetime, timedelta
from decimal import Decimal

import polars as pl
import pytest

from capsettle.rules.calendar import INTERVAL
from capsettle_console.pages import formatting
from capsettle_console.pages.figures import performance
from capsettle_console.pages.figures.episodes import current_episode, group_episodes
from capsettle_console.pages.figures.plotting import Chart
from capsettle_console.pages.figures.projection import project_remaining_charges

START = datetime(2028, 7, 18, 18, tzinfo=UTC)


def at(number):
    return START + number * INTERVAL


def rows(*intervals, now, type="demand"):
    """Each interval is `(expected, actual, no data, cents for a MW)`."""
    made = []
    for number, (expected, actual, no_data, rate) in enumerate(intervals):
        short = expected - actual
        mw = {"expected": expected, "actual": actual, "no_data": no_data, "shortfall": short}
        mw |= {"measured": short - no_data, "excused": 0, "bonus": 0}
        cents = {
            "uncapped": short * rate,
            "charge": short * rate,
            "measured": mw["measured"] * rate,
            "credit": 0,
        }
        made.append(
            {"start": at(number), "kind": "pai", "seller": "S", "resource": "R", "type": type, "final": False}
            | {f"{name}_mw": Decimal(value) for name, value in mw.items()}
            | {f"{name}_cents": value for name, value in cents.items()}
        )
    return performance.as_of(pl.DataFrame(made).with_columns(aggregate=pl.lit(None, pl.String)), at(now))


def projected(results, room_cents=10**9):
    limits = pl.DataFrame(
        {"seller": "S", "account": "resource:R", "used_cents": 5, "limit_cents": 5 + room_cents}
    )
    return project_remaining_charges(results, results.head(1), limits, at(0))["remaining_cents"].sum()


def test_demand_is_projected_by_its_share_at_each_intervals_own_rate():
    results = rows((10, 7, 1, 100), (10, 0, 10, 200), (5, 0, 5, 100), now=1)
    assert projected(results) == 2 * 200 + 1 * 100


def test_the_projection_stops_at_the_stop_loss():
    assert projected(rows((10, 7, 1, 100), (10, 0, 10, 200), now=1), room_cents=150) == 150


def test_what_a_later_interval_has_already_been_charged_is_not_projected_again():
    assert projected(rows((10, 8, 0, 100), (10, 0, 9, 100), now=2)) == 100


def test_a_generator_is_projected_by_its_mw_though_nothing_is_yet_expected_of_it():
    assert projected(rows((90, 60, 0, 100), (0, 0, 0, 100), (0, 0, 0, 100), now=1, type="generation")) == 6000


@pytest.mark.parametrize(
    ("reported", "now", "latest"),
    [
        pytest.param((9, 9, 0), 0, None, id="none has ended"),
        pytest.param((9, 9, 9), 2, 1, id="readings ahead of the clock wait for it"),
        pytest.param((9, 6, 0), 2, 0, id="some readings are still on their way"),
        pytest.param((9, 2, 2), 3, 2, id="most meters have stayed silent"),
        pytest.param((9, 0, 0), 3, 0, id="hourly meters"),
        pytest.param((0, 0, 0), 2, 1, id="no reading at all"),
    ],
)
def test_the_latest_interval_is_the_last_with_readings(reported, now, latest):
    intervals = performance.by_interval(rows(*((10, mw, 10 - mw, 1) for mw in reported), now=now))
    assert performance.latest_reported(intervals, at(now)) == (None if latest is None else at(latest))


def episodes(*spans, now):
    def state(start, end):
        return "upcoming" if start > now else "ended" if end is not None and end <= now else "active"

    return group_episodes(
        pl.DataFrame(
            {
                "event": name,
                "kind": kind,
                "start": at(start),
                "end": end and at(end),
                "state": state(start, end),
            }
            for name, kind, start, end in spans
        )
    )


def test_events_that_overlap_or_adjoin_are_one_episode_but_a_test_stays_apart():
    spans = ("a", "dispatch", 0, 12), ("t", "test", 1, 9), ("b", "pai", 12, 14), ("c", "dispatch", 15, None)
    found = episodes(*spans, ("d", "pai", 90, 99), now=2)
    assert [[event["event"] for event in each.events] for each in found] == [["a", "b"], ["t"], ["c", "d"]]
    assert current_episode(found, at(2)).name == "a"


@pytest.mark.parametrize(("now", "shown"), [(-999, "a"), (13, "a"), (80, "b"), (999, "b")])
def test_between_events_the_board_keeps_the_last_until_the_next_is_near(now, shown):
    assert (
        current_episode(episodes(("a", "pai", 0, 12), ("b", "pai", 99, 120), now=now), at(now)).name == shown
    )


def test_a_line_leaves_a_gap_where_there_is_no_value():
    chart = Chart(at(0), at(4), 9, "MW")
    chart.line("load", [(at(0), at(1), 10), (at(1), at(2), 5), (at(3), at(4), 0)])
    assert chart.layers["load"] == "M0 0.0H250.0V500.0H500.0M750.0 1000.0H1000"


@pytest.mark.parametrize("hours", [0.1, 3, 23, 24 * 30])
def test_an_axis_has_a_few_labels_however_long_the_event(hours):
    assert 2 <= len(Chart(START, START + timedelta(hours=hours), 0, "MW").x_ticks()) <= 9


def test_rounding_hides_neither_a_small_shortfall_nor_the_last_of_a_stop_loss():
    assert [formatting.format_mw(each) for each in (0, 0.004, 1234.567, None)] == [
        "0.00",
        "<0.01",
        "1,234.57",
        "–",
    ]
    assert [formatting.format_percent(each, 1000) for each in (0, 1, 999, 1000)] == [
        "0%",
        "<1%",
        "99%",
        "100%",
    ]
    assert formatting.format_dollars("-1234.50") == "−$1,234.50"
