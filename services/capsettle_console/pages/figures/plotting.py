"""Axes and SVG paths for a chart over time.

Paths are in a 1000 by 1000 box that the browser stretches. Labels are HTML, so that they are not distorted.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from capsettle.rules.calendar import EASTERN, INTERVAL
from capsettle_console.pages.formatting import format_time

_TICK_MINUTES = (5, 15, 30, 60, 120, 180, 360, 720, 1440)
_MAX_TICKS = 8


@dataclass
class Chart:
    """`layers` maps a CSS class to its SVG path, from back to front.

    `columns` has the start of each interval that a user can point at, with the text to show for it.
    """

    start: datetime
    end: datetime
    highest: float
    unit: str
    lowest: float = 0
    layers: dict[str, str] = field(default_factory=dict)
    columns: list[tuple[datetime, str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        # About five grid lines at round numbers, with a little room above the highest value.
        rough_step = ((self.highest - self.lowest) or 1) / 5
        power = 10.0 ** math.floor(math.log10(rough_step))
        step = next(each * power for each in (1, 2, 2.5, 5, 10) if each * power >= rough_step)
        steps = range(math.floor(self.lowest / step), math.floor(self.highest * 1.03 / step) + 2)
        self.grid_values = [number * step for number in steps]

    def x(self, instant: datetime) -> float:
        return round(min(1, max(0, (instant - self.start) / (self.end - self.start))) * 1000, 1)

    def y(self, value: float) -> float:
        return round((self.grid_values[-1] - value) / (self.grid_values[-1] - self.grid_values[0]) * 1000, 1)

    def interval_width(self) -> float:
        return round(INTERVAL / (self.end - self.start) * 1000, 1)

    def y_ticks(self) -> list[tuple[float, str]]:
        return [(self.y(level), f"{level:,.10g}") for level in self.grid_values]

    def x_ticks(self) -> list[tuple[float, str]]:
        length = self.end - self.start
        fitting = (each for each in _TICK_MINUTES if length / timedelta(minutes=each) <= _MAX_TICKS)
        minutes = next(fitting, _TICK_MINUTES[-1])
        ticks = []
        for instant in (self.start + number * INTERVAL for number in range(length // INTERVAL + 1)):
            local = instant.astimezone(EASTERN)
            minute_of_day = local.hour * 60 + local.minute
            if minute_of_day % minutes == 0:
                label = format_time(instant) if minute_of_day else f"{local:%b} {local.day}"
                ticks.append((self.x(instant), label))
        stride = max(
            1, math.ceil(len(ticks) / (_MAX_TICKS + 1))
        )  # over many days, even midnights are too many
        return ticks[::stride]

    def line(self, css_class: str, steps: Iterable[tuple[datetime, datetime, float]]) -> None:
        """A step line through `(start, end, value)`. It is not joined across a gap in time."""
        segments, previous_end = [], None
        for start, end, value in steps:
            move = "V" if start == previous_end else f"M{self.x(start)} "
            segments.append(f"{move}{self.y(value)}H{self.x(end)}")
            previous_end = end
        self._add_layer(css_class, segments)

    def band(self, css_class: str, steps: Iterable[tuple[datetime, datetime, float, float]]) -> None:
        """A filled box for each `(start, end, low, high)`."""
        boxes = (
            f"M{self.x(start)} {self.y(low)}V{self.y(high)}H{self.x(end)}V{self.y(low)}Z"
            for start, end, low, high in steps
            if high > low
        )
        self._add_layer(css_class, boxes)

    def shade(self, css_class: str, starts: Iterable[datetime]) -> None:
        """Fill the chart's whole height in these intervals."""
        self.band(
            css_class,
            ((start, start + INTERVAL, self.grid_values[0], self.grid_values[-1]) for start in starts),
        )

    def _add_layer(self, css_class: str, segments: Iterable[str]) -> None:
        if path := "".join(segments):
            self.layers[css_class] = path
