"""A spell is a stretch of events with no real break. A seller has one shortfall alert at a time in it."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from capsettle.contracts.messages.base import instant_key
from capsettle.rules.calendar import INTERVAL, floor_to

# The last readings come after the end, and a PAI may lapse for a few intervals and return.
LINGER = timedelta(minutes=30)
_NEVER = datetime(2999, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Event:
    event: str
    kind: str
    area: str
    lead_minutes: int | None
    registration: str | None
    start: datetime
    end: datetime | None
    final: bool = False


@dataclass(frozen=True)
class Spell:
    start: datetime
    end: datetime
    final: bool = False

    def is_over(self, now: datetime) -> bool:
        return now >= self.end + (timedelta(0) if self.final else LINGER)

    def holds(self, subject: str) -> bool:
        """Whether an alert that is named after an interval belongs to this spell."""
        return instant_key(self.start) <= subject < instant_key(self.end)


def spells_of(events: Iterable[Event]) -> list[Spell]:
    spells: list[Spell] = []
    for event in sorted(events, key=lambda each: each.start):
        end = floor_to(event.end - timedelta.resolution, INTERVAL) + INTERVAL if event.end else _NEVER
        spell = Spell(floor_to(event.start, INTERVAL), end, event.final)
        if spells and spell.start < spells[-1].end + LINGER:
            last = spells.pop()
            spell = Spell(last.start, max(last.end, end), last.final and spell.final)
        spells.append(spell)
    return spells
