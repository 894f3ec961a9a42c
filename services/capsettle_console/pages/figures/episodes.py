"""Episodes: runs of events that overlap or adjoin, which a control room treats as one emergency."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import polars as pl

from capsettle.rules.calendar import INTERVAL, floor_to
from capsettle.rules.kinds import DISPATCH, NON_PAI, PAI, TEST

_IMMINENT = timedelta(hours=3)  # longer than any lead time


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
        event_kinds = {event["kind"] for event in self.events}
        return [PAI, NON_PAI] if DISPATCH in event_kinds else sorted(event_kinds)

    def covers(self, instant: datetime) -> bool:
        return self.start <= instant and (self.end is None or instant < self.end)

    @property
    def dispatches(self) -> list[dict[str, Any]]:
        """Tests included."""
        return [event for event in self.events if event["kind"] != PAI]

    def includes(self, event: str) -> bool:
        return any(each["event"] == event for each in self.events)


def group_episodes(events: pl.DataFrame) -> list[Episode]:
    """Earliest first. A test never joins a real event, since their MW must not be added together."""
    episodes: list[Episode] = []
    for _, alike in events.sort("start", "event").group_by(pl.col("kind") == TEST):
        last = None
        for event in alike.to_dicts():
            if last and (last.end is None or event["start"] <= last.end):
                last.events.append(event)
            else:
                episodes.append(last := Episode([event]))
    return sorted(episodes, key=lambda episode: (episode.start, episode.name))


def current_episode(episodes: list[Episode], now: datetime) -> Episode | None:
    """The board's default: one under way, else one about to begin, else the last ended, else the next."""
    active, upcoming, ended = (
        [each for each in episodes if each.state == state] for state in ("active", "upcoming", "ended")
    )
    real_first = sorted(active, key=lambda each: each.kinds == [TEST])
    imminent = [each for each in upcoming if each.start - now <= _IMMINENT]
    return next(iter(real_first + imminent + ended[::-1] + upcoming), None)


def episode_at(episodes: list[Episode], instant: datetime) -> Episode | None:
    """The episode that covers this time, a real one before a test."""
    covering = [each for each in episodes if each.covers(instant)]
    return min(covering, key=lambda each: each.kinds == [TEST], default=None)
