"""Events that overlap or adjoin are one emergency to the people who live through it."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import polars as pl

from capsettle.rules.calendar import INTERVAL, floor_to
from capsettle.rules.kinds import DISPATCH, NON_PAI, PAI, TEST

_IMMINENT = timedelta(hours=3)  # beyond the longest lead time


@dataclass(frozen=True)
class Episode:
    """Rows of `/v1/events`, earliest first."""

    events: list[dict[str, Any]]

    @property
    def name(self) -> str:
        return str(self.events[0]["event"])

    @property
    def start(self) -> datetime:
        return floor_to(self.events[0]["start"], INTERVAL)

    @property
    def end(self) -> datetime | None:
        ends = [event["end"] for event in self.events]
        return None if None in ends else max(ends)

    @property
    def final(self) -> bool:
        return all(event["final"] for event in self.events)

    @property
    def state(self) -> str:
        states = {event["state"] for event in self.events}
        return str(states.pop()) if len(states) == 1 else "active"

    @property
    def kinds(self) -> list[str]:
        """The kinds of result that belong to it. A dispatch's intervals can be PAIs too."""
        own = {event["kind"] for event in self.events}
        return [PAI, NON_PAI] if DISPATCH in own else sorted(own)

    def holds(self, event: str) -> bool:
        return any(each["event"] == event for each in self.events)


def episodes_of(events: pl.DataFrame) -> list[Episode]:
    """A test stays apart from real events, since its MW are not theirs."""
    found: list[Episode] = []
    for _, alike in events.sort("start", "event").group_by(pl.col("kind") == TEST):
        last = None
        for event in alike.to_dicts():
            if last and (last.end is None or event["start"] <= last.end):
                last.events.append(event)
            else:
                found.append(last := Episode([event]))
    return sorted(found, key=lambda episode: (episode.start, episode.name))


def current(episodes: list[Episode], now: datetime) -> Episode | None:
    """What is under way, else what is about to begin, else the latest to end, else the next."""
    active, upcoming, ended = (
        [each for each in episodes if each.state == state] for state in ("active", "upcoming", "ended")
    )
    real_first = sorted(active, key=lambda each: each.kinds == [TEST])
    imminent = [each for each in upcoming if each.start - now <= _IMMINENT]
    return next(iter(real_first + imminent + ended[::-1] + upcoming), None)
