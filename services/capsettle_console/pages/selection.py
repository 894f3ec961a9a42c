"""Which events, seller and interval the board and the pages below it are about.

The selection is in the query string, and links carry it from page to page.
"""

import asyncio
from dataclasses import dataclass
from datetime import datetime
from typing import Annotated, NamedTuple

import polars as pl
from fastapi import Depends

from capsettle.rules.calendar import INTERVAL, floor_to
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.listing import Instant
from capsettle_console.pages.figures import performance
from capsettle_console.pages.figures.episodes import Episode, current_episode, episode_at, group_episodes
from capsettle_console.pages.page_context import PageContext, PageContextDep
from capsettle_console.pages.rendering import build_url


class Focus(NamedTuple):
    """The interval whose MW a page shows."""

    at: datetime | None  # its start; `None` until an interval has ended
    reason: str


@dataclass(frozen=True)
class Selection:
    context: PageContext
    now: datetime
    episode: Episode | None  # `None` when no event has been declared
    seller: str | None
    at: datetime | None  # the interval that the user has pinned
    event_query: dict[str, str | None]  # `event` and `during`; with neither, the current episode is shown

    def require_episode(self) -> Episode:
        if self.episode is None:
            raise RefusedError(404, "no event has been declared yet, so nothing has been measured")
        return self.episode

    @property
    def start(self) -> datetime:
        return self.require_episode().start

    @property
    def end(self) -> datetime:
        """The end of the last interval that is declared so far."""
        events = self.require_episode().events
        last_end = max(event["end"] or max(self.now, event["start"]) + INTERVAL for event in events)
        return floor_to(last_end + INTERVAL - datetime.resolution, INTERVAL)  # rounded up

    def link(self, path: str, /, **params: object) -> str:
        """A URL with this selection, except where `params` override it."""
        return build_url(path, **{**self.event_query, "seller": self.seller, "at": self.at, **params})

    async def fetch_results(self, path: str, /, **params: object) -> pl.DataFrame:
        """A listing's rows for the selected events and seller."""
        query = {"start": self.start, "end": self.end, "seller": self.seller, **params}
        rows = await self.context.fetch_rows(path, **query)
        return rows.filter(pl.col("kind").is_in(self.require_episode().kinds))

    async def fetch_interval(self, path: str, start: datetime | None, /, **params: object) -> pl.DataFrame:
        """The same for one interval. Without a `start`, an empty frame with the listing's columns."""
        if start is None:
            return await self.fetch_results(path, start=self.start, end=self.start, **params)
        return await self.fetch_results(path, start=start, end=start + INTERVAL, **params)

    def focus(self, intervals: pl.DataFrame) -> Focus:
        """`intervals` is from `performance.by_interval` or `sites.by_interval`."""
        if self.at and self.at in intervals.filter("ended")["start"].to_list():
            return Focus(self.at, "Chosen interval")
        if self.require_episode().state == "ended" and (worst := performance.worst_interval(intervals)):
            return Focus(worst, "Worst interval")
        return Focus(performance.latest_reported(intervals, self.now), "Latest interval")


async def _fetch_own_episodes(context: PageContext) -> list[Episode]:
    """Those of the events that call on the user's participant, if the user has one."""
    participant = context.principal.participant
    return group_episodes(await context.fetch_rows("/v1/events", seller=participant)) if participant else []


async def _get_selection(
    context: PageContextDep,
    event: str | None = None,
    during: str | None = None,
    seller: str | None = None,
    at: Instant | None = None,
) -> Selection:
    """`event` selects one event alone, and `during` its whole episode. Without them, `at` selects its own."""
    if seller and context.principal.participant not in (None, seller):
        raise RefusedError(404, "this key sees no such seller")
    now, events = await asyncio.gather(context.fetch_market_time(), context.fetch_rows("/v1/events"))
    episodes = group_episodes(events.filter(event=event) if event else events)
    if event_name := event or during:
        episode = next((each for each in episodes if each.includes(event_name)), None)
        if episode is None:
            raise RefusedError(404, "there is no such event; it may have been withdrawn")
    else:
        own = await _fetch_own_episodes(context)
        episode = current_episode(own or episodes, now)
        if at and not (episode and episode.covers(at)) and (earlier := episode_at([*own, *episodes], at)):
            episode, during = earlier, earlier.name
    return Selection(context, now, episode, seller or None, at, {"event": event, "during": during})


SelectionDep = Annotated[Selection, Depends(_get_selection)]
