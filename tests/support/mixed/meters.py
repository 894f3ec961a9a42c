"""Interval data: readings of every length and version, prices, operations and published figures."""

from datetime import UTC, datetime
from itertools import pairwise

from tests.support.mixed.events import HOUR, INTERVAL, MINUTE
from tests.support.mixed.market import maybe
from tests.support.reference import clock

_SITE_KW = (-50, 0, 100, 200, 250, 400, 500, 800, 1000, 1300, "333.3")
_UNIT_KW = (-5000, 0, 10_000, 27_000, 30_000, 45_000, 60_000, 100_000, 150_000)
# The lengths in which a meter reports, each with the chance that a reading is there.
_HABITS = (
    *([{5: 1}] * 3),
    *({60: 1}, {15: 1}, {30: 1}, {5: 0.8}, {15: 0.85}, {1: 0.97}),
    *({60: 1, 5: 0.4}, {30: 0.8, 15: 0.7, 5: 0.5}, {15: 1, 1: 0.8}, {5: 0.9, 1: 0.85}),
)


def interval_data(draw, episodes, tables):
    types = {row["resource"]: row["type"] for row in tables["resources"]}
    hours = [hour for episode in episodes for hour in episode.steps(HOUR)]
    starts = [start for episode in episodes for start in episode.steps(INTERVAL)]
    readings = []
    for site in tables["registrations"]:
        if types[site["resource"]] == "prd":
            readings += _whole_days(draw, site["meter"], episodes, hours)
        else:
            readings += _readings(draw, site["meter"], hours, _SITE_KW, compared=site["method"] == "gld")
    for name, type_ in types.items():
        if type_ in ("generation", "storage", "import"):
            readings += _readings(
                draw, name, hours, (-20_000, *_UNIT_KW[:5]) if type_ == "import" else _UNIT_KW
            )
    return {
        "readings": readings,
        "prices": [
            {"pnode": pnode, "start": start, "lmp": draw.choice((-10, 500, *[1000] * 4, *[1800] * 8))}
            for pnode in ("NODE-1", "NODE-2")
            for start in starts
            if draw.random() < 0.95
        ],
        "operations": [row for name in types for one in episodes for row in _operations(draw, name, one)],
        "published": [
            {
                "start": start,
                "kind": kind,
                "balancing_ratio": maybe(draw, 0.4 * (kind == "pai"), "0.85", "0.5", "1", "0"),
                "credit_rate": maybe(draw, 0.8, "100.01", "12.345", "0"),
            }
            for start in starts
            for kind in ("pai", "non_pai")
            if draw.random() < 0.4
        ],
    }


def _readings(draw, meter, hours, levels, *, compared=False, habit=None):
    levels = draw.sample(levels, draw.randint(1, 4))
    rows = []
    for minutes, chance in (habit or draw.choice(_HABITS)).items():
        for start in (hour + n * MINUTE for hour in hours for n in range(0, 60, minutes)):
            if draw.random() < chance:
                for version in draw.choices(([None], [2, None], [1, 3, 2]), weights=(18, 1, 1))[0]:
                    row = {"meter": meter, "start": start, "minutes": minutes, "kw": draw.choice(levels)}
                    comparison = maybe(draw, 0.97 * compared, 300, 900, 1200)
                    rows.append(row | {"comparison_kw": comparison, "version": version})
    return rows


def _whole_days(draw, meter, episodes, hours):
    days = sorted({day for episode in episodes for day in episode.days})
    every = [datetime.fromtimestamp(at, UTC) for day in days for at in clock.intervals_of_day(day)[::12]]
    others = [hour for hour in every if hour not in hours]
    if draw.random() < 0.1:
        others.remove(draw.choice((others[-1], draw.choice(others))))
    habit = draw.choice(({5: 1}, {60: 1}, {15: 1}, {60: 1, 5: 0.5}))
    around = _readings(draw, meter, others, _SITE_KW, habit={60: 1})
    return around + _readings(draw, meter, hours, _SITE_KW, habit=habit)


def _operations(draw, resource, episode):
    edges = sorted(draw.sample(range(-7, episode.hours * 60 + 7), draw.choice((0, 2, 3, 4))))
    for first, last in pairwise(edges):
        yield {
            "resource": resource,
            "start": episode.start + first * MINUTE,
            "end": episode.start + last * MINUTE,
            "planned_outage_mw": maybe(draw, 0.4, 0, 10, 30, 200),
            "forced_outage_mw": maybe(draw, 0.3, 10, 40),
            "emergency_max_mw": maybe(draw, 0.3, 25, 80),
            "scheduled_mw": maybe(draw, 0.5, 0, 20, 50, 120),
            "scheduled_bonus_mw": maybe(draw, 0.3, 40, 90),
            "reserve_mw": maybe(draw, 0.4, "0.25", 5),
            "offer_valid": maybe(draw, 0.3, "yes", "no"),
        }
