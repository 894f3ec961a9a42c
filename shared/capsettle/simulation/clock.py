"""Formatting times, and stepping through them."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from capsettle.rules.calendar import EASTERN


def format_time(instant: datetime) -> str:
    return instant.astimezone(EASTERN).isoformat()


def steps(start: datetime, end: datetime, step: timedelta) -> Iterator[datetime]:
    return (start + count * step for count in range((end - start) // step))


def overlap(start: datetime, end: datetime, span: tuple[datetime, datetime]) -> float:
    """How much of [start, end) lies within a span, from 0 to 1."""
    return max(0.0, (min(end, span[1]) - max(start, span[0])) / (end - start))
