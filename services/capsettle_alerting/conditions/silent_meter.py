"""Whether a seller's meters are silent: an interval's reading is overdue, and nothing has come since."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from capsettle.contracts.messages.base import instant_key
from capsettle.rules.calendar import HOUR, INTERVAL, floor_to
from capsettle.rules.steps.formatting import format_count
from capsettle_alerting.model.alert_rules import AlertRules
from capsettle_alerting.model.episodes import Episode
from capsettle_alerting.model.formatting import format_names, format_power, format_time
from capsettle_alerting.model.lifecycle import Condition, Status
from capsettle_alerting.model.standings import Gap


class Reading(NamedTuple):
    start: datetime
    minutes: int


@lru_cache(maxsize=4096)  # a fleet's meters mostly share a few latest readings
def _awaited_reading(start: datetime, latest: Reading | None) -> tuple[datetime, timedelta]:
    """When the reading that would fill the gap ends, and how long such a reading is."""
    period = max(timedelta(minutes=latest.minutes), INTERVAL) if latest else HOUR  # it may be an hourly meter
    # Readings longer than an interval count only once they cover the whole clock hour. So if one has already
    # come for this interval, the gap lasts until the hour's end.
    if latest and period > INTERVAL and latest.start + period > start:
        period = HOUR
    return floor_to(start, period) + period, period


def _has_reported_since(start: datetime, latest: Reading | None) -> bool:
    """Whether a reading has come for a time after the one that the gap awaits, so the meter is not silent."""
    return latest is not None and latest.start >= _awaited_reading(start, latest)[0]


def is_fully_overdue(gap: Gap, rules: AlertRules, now: datetime) -> bool:
    """Whether even an hourly reading for the gap is overdue, so that more time cannot change the outcome."""
    return gap.final or gap.start + HOUR + rules.silent_after <= now


def evaluate(
    participant: str,
    gaps: Sequence[Gap],
    latest: Mapping[str, Reading],
    subject: str | None,
    episode: Episode,
    rules: AlertRules,
    now: datetime,
) -> Condition | None:
    """`gaps` are in time order, and `latest` has each meter's latest reading.

    `subject` is that of the seller's unresolved alert in this episode. None means nothing to report.
    """
    due_by = now - rules.silent_after
    overdue: list[tuple[Gap, list[str]]] = []
    is_still_silent = False
    for gap in gaps:
        if not gap.final and gap.start + INTERVAL > due_by:
            continue
        late = []
        for meter in gap.named:
            if _has_reported_since(gap.start, latest.get(meter)):
                continue
            reading_ends, period = _awaited_reading(gap.start, latest.get(meter))
            if gap.final or reading_ends <= due_by:
                late.append(meter)
                is_still_silent |= reading_ends + period > due_by or reading_ends >= episode.end
        if late:
            overdue.append((gap, late))
    if not overdue:
        resolution = f"{participant}'s meters have no overdue reading in the latest intervals."
        return Condition.clear(participant, subject, resolution) if subject else None

    gap, late = overdue[-1]
    count = gap.silent_meters if len(late) == len(gap.named) else len(late)
    meters = f"{format_count(count, 'meter')} at {format_time(gap.start)}: {format_names(late, count)}."
    is_firing = is_still_silent and not episode.is_over(now)
    return Condition(
        participant,
        subject or instant_key((gap if is_firing else overdue[0][0]).start),
        Status.FIRING if is_firing else Status.ENDED,
        message=f"{participant} has no data from {meters} That is not a measured shortfall, but "
        f"{format_power(gap.no_data_mw)} counts as undelivered until data comes.",
        resolution=f"{'The event is over' if episode.is_over(now) else 'No meter is silent now'}, "
        f"but {participant} still has no data from {meters}",
        figures={"interval": instant_key(gap.start), "no_data_mw": str(gap.no_data_mw), "meters": late},
        is_recent=not gap.final and due_by - (gap.start + HOUR) <= rules.page_within,
        is_urgent=True,
    )
