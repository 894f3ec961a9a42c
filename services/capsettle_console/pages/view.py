"""Which events, seller and interval a page is about. Links carry this from page to page."""

import asyncio
from collections.abc import Awaitable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated

import polars as pl
from fastapi import Depends

from capsettle.rules.calendar import INTERVAL, floor_to
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.listing import Instant
from capsettle_console.pages.figures import standing
from capsettle_console.pages.figures.episodes import Episode, current, episodes_of
from capsettle_console.pages.rendering import url
from capsettle_console.visitors import Visit, Visitor


async def time_now(visitor: Visit) -> datetime:
    """The market's time, which in a demo or a replay is not this machine's."""
    return datetime.fromisoformat((await visitor.call("GET", "/v1/clock")).json()["now"]).astimezone(UTC)


async def if_reachable(rows: Awaitable[pl.DataFrame]) -> pl.DataFrame | None:
    """For a part that a page can do without while its service is down."""
    try:
        return await rows
    except RefusedError as error:
        if error.status != 503:
            raise
        return None


@dataclass(frozen=True)
class View:
    visitor: Visit
    now: datetime
    episode: Episode | None
    seller: str | None
    at: datetime | None
    chosen: dict[str, str | None]  # the query that picked the episode; blank to follow the current one

    @property
    def shown(self) -> Episode:
        if self.episode is None:
            raise RefusedError(404, "no event has been declared yet, so nothing has been measured")
        return self.episode

    @property
    def end(self) -> datetime:
        """The end of the last interval that is declared so far."""
        ends = (event["end"] or max(self.now, event["start"]) + INTERVAL for event in self.shown.events)
        return floor_to(max(ends) + INTERVAL - datetime.resolution, INTERVAL)

    def link(self, path: str, /, **params: object) -> str:
        return url(path, **{**self.chosen, "seller": self.seller, "at": self.at, **params})

    async def results(self, path: str, /, **params: object) -> pl.DataFrame:
        """A listing's rows for these events."""
        asked = {"start": self.shown.start, "end": self.end, "seller": self.seller, **params}
        return (await self.visitor.rows(path, **asked)).filter(pl.col("kind").is_in(self.shown.kinds))

    async def results_at(self, path: str, start: datetime | None, /, **params: object) -> pl.DataFrame:
        """For one interval; with none, just the columns."""
        end = start + INTERVAL if start else self.shown.start
        return await self.results(path, start=start or end, end=end, **params)

    def focus(self, intervals: pl.DataFrame) -> tuple[datetime | None, str]:
        """The interval whose MW are shown, and why that one."""
        if self.at and self.at in intervals.filter("ended")["start"].to_list():
            return self.at, "Chosen interval"
        if self.shown.state == "ended" and (worst := standing.worst(intervals)):
            return worst, "Worst interval"
        return standing.latest_reported(intervals, self.now), "Latest interval"


async def _view(
    visitor: Visitor,
    event: str | None = None,
    during: str | None = None,
    seller: str | None = None,
    at: Instant | None = None,
) -> View:
    """`event` is one event alone; `during` adds all that overlap it."""
    if seller and visitor.principal.participant not in (None, seller):
        raise RefusedError(404, "this key sees no such seller")
    now, events = await asyncio.gather(time_now(visitor), visitor.rows("/v1/events"))
    episodes = episodes_of(events.filter(event=event) if event else events)
    if named := event or during:
        episode = next((each for each in episodes if each.holds(named)), None)
        if episode is None:
            raise RefusedError(404, "there is no such event; it may have been withdrawn")
    else:
        episode = current(episodes, now)
    return View(visitor, now, episode, seller or None, at, {"event": event, "during": during})


Viewed = Annotated[View, Depends(_view)]
