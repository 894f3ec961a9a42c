"""Shortfall alerts. A review reads a fixed window of intervals, however long the event has run."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta

from capsettle.contracts.messages.alerts import Alert
from capsettle_alerting.decisions.lifecycle import Condition
from capsettle_alerting.decisions.shortfall import Seller, Standing, judge
from capsettle_alerting.decisions.spells import Spell
from capsettle_alerting.reviews import by_spell, intervals
from capsettle_alerting.reviews.asking import Moment, Review, any_unresolved

# Long enough to see an hourly meter's last hour, and the intervals since.
WINDOW = timedelta(minutes=90)

_READY = "coalesce(held_until <= :now, true)"
_IN_SPELL = "start >= :start AND start < :end"
_COLUMNS = "participant, start, expected_mw, short_mw, no_data_mw, silent_meters, CAST(worst AS text)"
_TAKE_NEWS = f"""
    UPDATE standings SET unjudged = false WHERE unjudged AND {_IN_SPELL} AND {_READY} RETURNING {_COLUMNS}
"""
# The interval that an alert rests on is read too, so that no length of silence can clear it.
_RECENT = f"""
    SELECT {_COLUMNS} FROM standings WHERE {_IN_SPELL} AND {_READY} AND participant = ANY(:sellers)
    UNION ALL SELECT {_COLUMNS} FROM standings
    JOIN unnest(CAST(:alerted AS text[]), CAST(:at AS timestamptz[])) AS alerts (participant, start)
        USING (participant, start)
"""
_COSTS = """
    SELECT participant, cents_before(participant, :end) - cents_before(participant, :start) AS cents
    FROM unnest(CAST(:sellers AS text[])) AS participant
"""


def _review(at: Moment) -> bool:
    intervals.read_new(at)
    unjudged = at.tx.execute("SELECT DISTINCT start FROM standings WHERE unjudged").scalars().all()
    return by_spell.review(at, "shortfall", unjudged, _judge)


def _judge(at: Moment, spell: Spell, current: Mapping[str, Alert]) -> list[Condition]:
    span = {"start": spell.start, "end": spell.end}
    news = at.tx.execute(_TAKE_NEWS, now=at.now, **span).all()
    sellers = sorted({row.participant for row in news} | current.keys())
    latest = (
        at.tx.execute(f"SELECT max(start) FROM standings WHERE {_IN_SPELL}", **span).scalar() or spell.start
    )
    recent = at.tx.execute(
        _RECENT,
        start=max(latest - WINDOW, spell.start),
        end=spell.end,
        now=at.now,
        sellers=sellers,
        alerted=list(current),
        at=[alert.figures["interval"] for alert in current.values()],
    )
    standings: dict[str, dict[datetime, Standing]] = defaultdict(dict)
    for participant, start, *figures in (*news, *recent):
        standings[participant][start] = Standing(start, *figures)
    cents = {row.participant: row.cents for row in at.tx.execute(_COSTS, sellers=sellers, **span)}
    conditions = []
    for name in sellers:
        own = [standings[name][start] for start in sorted(standings[name])]
        seller = Seller(name, own, cents[name], current[name].subject if name in current else None)
        if condition := judge(seller, spell, latest, at.book.of(name), at.now):
            conditions.append(condition)
    return conditions


REVIEW = Review(
    _review,
    "EXISTS (SELECT FROM unread WHERE start < :now) OR EXISTS (SELECT FROM standings WHERE unjudged)"
    f" OR {any_unresolved('shortfall')}",
)
