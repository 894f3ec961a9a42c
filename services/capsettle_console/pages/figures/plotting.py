"""Axes and paths for a chart over time. It is drawn 1000 by 1000 and stretched, with its labels in HTML."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from capsettle.rules.calendar import EASTERN, INTERVAL
from capsettle_console.pages import wording

_TICK_MINUTES = (5, 15, 30, 60, 120, 180, 360, 720, 1440)
_MOST_TICKS = 8


@dataclass
class Chart:
    """`layers` maps a CSS class to its path, from the back. A column is an interval to point at."""

    start: datetime
    end: datetime
    highest: float
    unit: str
    lowest: float = 0
    layers: dict[str, str] = field(default_factory=dict)
    columns: list[tuple[datetime, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        rough = ((self.highest - self.lowest) or 1) / 5
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(each * power for each in (1, 2, 2.5, 5, 10) if each * power >= rough)
        steps = range(math.floor(self.lowest / step), math.floor(self.highest * 1.03 / step) + 2)
        self.levels = [number * step for number in steps]

    def x(self, instant: datetime) -> float:
        return round(min(1, max(0, (instant - self.start) / (self.end - self.start))) * 1000, 1)

    def y(self, value: float) -> float:
        return round((self.levels[-1] - value) / (self.levels[-1] - self.levels[0]) * 1000, 1)

    def width(self) -> float:
        return round(INTERVAL / (self.end - self.start) * 1000, 1)

    def y_ticks(self) -> list[tuple[float, str]]:
        return [(self.y(level), f"{level:,.10g}") for level in self.levels]

    def x_ticks(self) -> list[tuple[float, str]]:
        length = self.end - self.start
        fitting = (each for each in _TICK_MINUTES if length / timedelta(minutes=each) <= _MOST_TICKS)
        minutes, ticks = next(fitting, _TICK_MINUTES[-1]), []
        for instant in (self.start + number * INTERVAL for number in range(length // INTERVAL + 1)):
            local = instant.astimezone(EASTERN)
            of_day = local.hour * 60 + local.minute
            if of_day % minutes == 0:
                ticks.append(
                    (self.x(instant), wording.clock(instant) if of_day else f"{local:%b} {local.day}")
                )
        return ticks[:: math.ceil(len(ticks) / (_MOST_TICKS + 1)) or 1]

    def line(self, name: str, steps: Iterable[tuple[datetime, datetime, float]]) -> None:
        """Each value holds from its start to its end. A gap stays a gap."""
        parts, reached = [], None
        for start, end, value in steps:
            move = "V" if start == reached else f"M{self.x(start)} "
            parts.append(f"{move}{self.y(value)}H{self.x(end)}")
            reached = end
        self._add(name, parts)

    def band(self, name: str, steps: Iterable[tuple[datetime, datetime, float, float]]) -> None:
        boxes = (
            f"M{self.x(start)} {self.y(low)}V{self.y(high)}H{self.x(end)}V{self.y(low)}Z"
            for start, end, low, high in steps
            if high > low
        )
        self._add(name, boxes)

    def shade(self, name: str, starts: Iterable[datetime]) -> None:
        self.band(name, ((start, start + INTERVAL, self.levels[0], self.levels[-1]) for start in starts))

    def _add(self, name: str, parts: Iterable[str]) -> None:
        if path := "".join(parts):
            self.layers[name] = path
