"""An episode is a run of events with no real break. In one, a seller has one shortfall alert at a time."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from capsettle.contracts.messages.base import instant_key
from capsettle.rules.calendar import INTERVAL, floor_to
from capsettle.rules.kinds import EventKind

# How long an episode outlasts its last event: the last readings come after the end, and a PAI may lapse for a
# few intervals and return.
GRACE = timedelta(minutes=30)
_OPEN_END = datetime(2999, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Event:
    event: str
    kind: EventKind
    area: str
    lead_minutes: int | None
    registration: str | None
    start: datetime
    end: datetime | None
    final: bool = False


@dataclass(frozen=True)
class Episode:
    """Whole intervals, from `start` up to but not including `end`."""

    start: datetime
    end: datetime
    final: bool = False

    def is_over(self, now: datetime) -> bool:
        return now >= (self.end if self.final else self.end + GRACE)

    @property
    def subject_range(self) -> tuple[str, str]:
        """The same span for alerts, whose subject in an episode is the start of an interval."""
        return instant_key(self.start), instant_key(self.end)


def episodes_of(events: Iterable[Event]) -> list[Episode]:
    episodes: list[Episode] = []
    for event in sorted(events, key=lambda each: each.start):
        end = floor_to(event.end - timedelta.resolution, INTERVAL) + INTERVAL if event.end else _OPEN_END
        episode = Episode(floor_to(event.start, INTERVAL), end, event.final)
        if episodes and episode.start < episodes[-1].end + GRACE:
            last = episodes.pop()
            episode = Episode(last.start, max(last.end, end), last.final and episode.final)
        episodes.append(episode)
    return episodes
