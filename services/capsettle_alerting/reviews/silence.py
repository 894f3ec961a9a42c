"""Silent-meter alerts."""

from collections import defaultdict
from collections.abc import Mapping

import polars as pl

from capsettle.contracts.messages.alerts import Alert
from capsettle.rules.calendar import HOUR
from capsettle_alerting.decisions.lifecycle import Condition
from capsettle_alerting.decisions.silence import Gap, Reading, judge
from capsettle_alerting.decisions.spells import Spell
from capsettle_alerting.reviews import by_spell, meters
from capsettle_alerting.reviews.asking import Moment, Review, any_unresolved

# A gap stays unjudged until even an hourly reading for it is overdue. An open alert looks one hour further.
_GAPS = """
    SELECT participant, unjudged, start, no_data_mw, silent_meters, named, final FROM gaps
    WHERE start >= :start AND start < :end AND (unjudged OR start >= :since AND participant = ANY(:alerted))
    ORDER BY start
"""
_JUDGED = """
    UPDATE gaps SET unjudged = false
    FROM unnest(CAST(:names AS text[]), CAST(:starts AS timestamptz[])) AS judged (name, at)
    WHERE participant = name AND start = at
"""


def _review(at: Moment) -> bool:
    # Taken first: the shortfall review rewrites gaps, and one must not be marked judged unseen.
    at.tx.lock("gaps")
    unjudged = at.tx.execute("SELECT DISTINCT start FROM gaps WHERE unjudged").scalars().all()
    return by_spell.review(at, "silent_meter", unjudged, _judge)


def _judge(at: Moment, spell: Spell, current: Mapping[str, Alert]) -> list[Condition]:
    longest = max(rules.silent_after for rules in at.book.all())
    since = min(at.now - longest, spell.end) - 2 * HOUR
    gaps: dict[str, list[Gap]] = defaultdict(list)
    names, starts = [], []
    for name, unjudged, *fields in at.tx.execute(
        _GAPS, start=spell.start, end=spell.end, since=since, alerted=list(current)
    ):
        gaps[name].append(gap := Gap(*fields))
        if unjudged and (gap.final or gap.start + HOUR + at.book.of(name).silent_after <= at.now):
            names.append(name)
            starts.append(gap.start)
    at.tx.execute(_JUDGED, names=names, starts=starts)

    silent = list({meter for own in gaps.values() for gap in own for meter in gap.named})
    known = meters.latest(at).filter(pl.col("meter").is_in(pl.Series(silent, dtype=pl.String).implode()))
    latest = {meter: Reading(*rest) for meter, *rest in known.select("meter", "start", "minutes").iter_rows()}
    subjects = {name: alert.subject for name, alert in current.items()}
    conditions = (
        judge(name, gaps[name], latest, subjects.get(name), spell, at.book.of(name), at.now)
        for name in sorted({*gaps, *current})
    )
    return [condition for condition in conditions if condition]


REVIEW = Review(_review, f"EXISTS (SELECT FROM gaps WHERE unjudged) OR {any_unresolved('silent_meter')}")
