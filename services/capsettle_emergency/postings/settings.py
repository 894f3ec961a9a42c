"""Where the feed is, and how patient to be with it."""

from functools import cache

from pydantic import Field, HttpUrl

from capsettle.runtime.settings import Environment


class PostingsSettings(Environment):
    postings_url: HttpUrl | None = Field(
        None, description="PJM's Emergency Procedures feed; unset, it is off."
    )
    postings_every_s: float = Field(30, gt=0, le=3600, description="Seconds between requests for the feed.")
    postings_timeout_s: float = Field(10, gt=0, le=300, description="Seconds for the feed's whole answer.")
    postings_quiet_s: float = Field(
        180, gt=0, le=86400, description="After this many seconds without an answer, the feed is a problem."
    )


@cache
def postings_settings() -> PostingsSettings:
    return PostingsSettings.load()
