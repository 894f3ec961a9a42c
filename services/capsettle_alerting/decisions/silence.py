"""Whether a seller's meters are silent: an interval has no data, and the reading for it is overdue."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from capsettle.contracts.messages.base import instant_key
from capsettle.rules.calendar import HOUR, INTERVAL, floor_to
from capsettle_alerting.decisions import wording
from capsettle_alerting.decisions.lifecycle import Condition
from capsettle_alerting.decisions.rules import Rules
from capsettle_alerting.decisions.spells import Spell


@dataclass(frozen=True)
class Gap:
    """One seller's interval in which `silent_meters` have no data. The largest are `named`."""

    start: datetime
    no_data_mw: Decimal
    silent_meters: int
    named: Sequence[str]
    final: bool = False


class Reading(NamedTuple):
    start: datetime
    minutes: int


@lru_cache(maxsize=4096)  # a fleet's meters mostly share a few latest readings
def _awaited(start: datetime, latest: Reading | None) -> tuple[datetime, timedelta]:
    """When the reading that would fill the gap ends, and how long such a reading is."""
    period = max(timedelta(minutes=latest.minutes), INTERVAL) if latest else HOUR  # it may be an hourly meter
    # Readings longer than an interval count only as a whole clock hour, so the gap outlasts their own coming.
    if latest and period > INTERVAL and latest.start + period > start:
        period = HOUR
    return floor_to(start, period) + period, period


def judge(
    participant: str,
    gaps: Sequence[Gap],
    latest: Mapping[str, Reading],
    subject: str | None,
    spell: Spell,
    rules: Rules,
    now: datetime,
) -> Condition | None:
    """`gaps` are in time order, and `latest` has each meter's latest reading."""
    due_by = now - rules.silent_after
    overdue: list[tuple[Gap, list[str]]] = []
    is_still_silent = False
    for gap in gaps:
        late = []
        for meter in gap.named if gap.final or gap.start + INTERVAL <= due_by else ():
            reading_ends, period = _awaited(gap.start, latest.get(meter))
            if gap.final or reading_ends <= due_by:
                late.append(meter)
                is_still_silent |= reading_ends + period > due_by or reading_ends >= spell.end
        if late:
            overdue.append((gap, late))
    if not overdue:
        ending = f"{participant}'s meters have no overdue reading in the latest intervals."
        return Condition(participant, subject, "clear", ending=ending) if subject else None

    gap, late = overdue[-1]
    count = gap.silent_meters if len(late) == len(gap.named) else len(late)
    meters = (
        f"{wording.counted(count, 'meter')} at {wording.moment(gap.start)}: {wording.some_of(late, count)}."
    )
    holds = is_still_silent and not spell.is_over(now)
    return Condition(
        participant,
        subject or instant_key((gap if holds else overdue[0][0]).start),
        "holds" if holds else "passed",
        message=f"{participant} has no data from {meters} That is not a measured shortfall, but "
        f"{wording.power(gap.no_data_mw)} counts as undelivered until data comes.",
        ending=f"{'The event is over' if spell.is_over(now) else 'No meter is silent now'}, "
        f"but {participant} still has no data from {meters}",
        figures={"interval": instant_key(gap.start), "no_data_mw": str(gap.no_data_mw), "meters": late},
        recent=not gap.final and due_by - (gap.start + HOUR) <= rules.page_within,
    )
