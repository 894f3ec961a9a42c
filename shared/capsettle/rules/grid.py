"""Readings laid out with a cell for each meter and interval.

A cell is found by its position. Joining millions of readings on meter and time costs ten times as much.
"""

import operator
from dataclasses import dataclass
from functools import reduce
from typing import cast

import polars as pl

from capsettle.rules.calendar import INTERVAL, INTERVALS_PER_HOUR, hour_of

_MINUTES_PER_INTERVAL = 5
_INTERVAL_MICROSECONDS = _MINUTES_PER_INTERVAL * 60 * 10**6


@dataclass(frozen=True)
class Averages:
    """For each cell, where its average stands among `values`; null where there is no data."""

    values: pl.Series
    fine: pl.Series  # from readings of five minutes or finer
    finest: pl.Series  # from the finest reading of any length

    def at(self, cells: pl.Series, is_hourly: pl.Series) -> pl.Series:
        """The interval's own average, or else its clock hour's, which needs data for all twelve intervals."""
        averages = self.values.gather(self.fine.gather(cells))
        rows = (is_hourly & cells.is_not_null()).arg_true()
        if rows.is_empty():
            return averages
        of_row = cells.gather(rows) // INTERVALS_PER_HOUR * INTERVALS_PER_HOUR
        hours = of_row.unique().sort()
        parts = (self.values.gather(self.finest.gather(hours + n)) for n in range(INTERVALS_PER_HOUR))
        hourly = reduce(operator.add, parts) / INTERVALS_PER_HOUR
        return averages.scatter(rows, hourly.gather(hours.search_sorted(of_row)))


class Grid:
    """Cells run hour by hour through those that have any reading, and meter by meter within an hour."""

    def __init__(self, readings: pl.DataFrame, meters: pl.Series, kept: pl.DataFrame | None = None) -> None:
        """With `kept`, only those readings count: their `meter`, `start`, `minutes` and `source` row."""
        kept = readings.with_row_index("source") if kept is None else kept
        self._meters = meters.unique(maintain_order=True).cast(pl.String).alias("meter")
        starts = kept["start"].unique(maintain_order=True).to_frame()
        self._hours = starts.select(hour_of(pl.col("start")).unique().sort()).to_series()
        self._size = self._meters.len() * self._hours.len() * INTERVALS_PER_HOUR
        self._readings = readings
        self._placed = kept.select("source", "minutes", cell=self.cells_of(kept))

    def place_of_meter(self, meters: pl.Series) -> pl.Series:
        """A cell is the sum of its meter's place and its time's; it is null where there is none."""
        return position_in(self._meters, meters) * INTERVALS_PER_HOUR

    def place_of_time(self, starts: pl.Series) -> pl.Series:
        if self._hours.is_empty():
            return pl.repeat(None, starts.len(), dtype=pl.UInt32, eager=True)
        # Looked up in a list of every interval from the first to the last, with a null at each end.
        hours = _interval_number(self._hours) // INTERVALS_PER_HOUR
        before = hours[0] * INTERVALS_PER_HOUR - 1
        every = pl.int_range(before, (hours[-1] + 1) * INTERVALS_PER_HOUR + 1, eager=True)
        hour = position_in(hours, every // INTERVALS_PER_HOUR)
        places = hour * (self._meters.len() * INTERVALS_PER_HOUR) + (every % INTERVALS_PER_HOUR).cast(
            pl.UInt32
        )
        return places.gather((_interval_number(starts) - before).clip(0, every.len() - 1))

    def cells_of(self, rows: pl.DataFrame) -> pl.Series:
        return self.place_of_meter(rows["meter"]) + self.place_of_time(rows["start"])

    def laid_out(self, rows: pl.DataFrame, column: str) -> pl.Series:
        """A value per cell, from rows with `meter` and `start`."""
        placed = pl.DataFrame({"cell": self.cells_of(rows)}).with_row_index("source").drop_nulls()
        return rows[column].gather(self._blank().scatter(placed["cell"], placed["source"]))

    def averages(self, column: str) -> Averages:
        values = self._readings[column]
        given = self._placed["cell"].is_not_null()
        if values.has_nulls():
            given &= values.is_not_null().gather(self._placed["source"])
        minutes = self._placed["minutes"]
        lengths = {minutes[0]} if minutes.len() and (minutes == minutes[0]).all() else minutes.unique()
        placed = self._placed.select("cell", "source")
        by_length = {length: placed.filter(given & (minutes == length)) for length in lengths}
        if 1 in by_length:
            whole = _whole_intervals(by_length[1], values)
            by_length[1] = whole.with_row_index("source", values.len())
            values = pl.concat([values, whole["average"]])

        def finest_of(lengths: list[int]) -> pl.Series:
            sources = self._blank()
            for length in sorted(lengths, reverse=True):  # so that a finer reading is written last
                rows = by_length[length]
                for step in range(max(1, length // _MINUTES_PER_INTERVAL)):
                    sources.scatter(rows["cell"] + step, rows["source"])
            return sources

        fine = finest_of([length for length in by_length if length <= _MINUTES_PER_INTERVAL])
        coarse = [length for length in by_length if length > _MINUTES_PER_INTERVAL]
        return Averages(values.rechunk(), fine, fine.fill_null(finest_of(coarse)) if coarse else fine)

    def rows(self, column: str) -> pl.DataFrame:
        """`meter`, `start` and `kw` for each cell with data."""
        averages = self.averages(column)
        found = averages.finest.to_frame("source").with_row_index("cell").drop_nulls()
        meter_hour, step = found["cell"] // INTERVALS_PER_HOUR, found["cell"] % INTERVALS_PER_HOUR
        return found.select(
            meter=self._meters.gather(meter_hour % self._meters.len()),
            start=pl.lit(self._hours.gather(meter_hour // self._meters.len())) + pl.lit(step) * INTERVAL,
            kw=averages.values.gather(found["source"]),
        )

    def coverage(self) -> pl.DataFrame:
        """Each `meter` that has data, and for how many `intervals`."""
        cells = self.averages("kw").finest.is_not_null().arg_true()
        counts = (cells // INTERVALS_PER_HOUR % self._meters.len()).alias("at").value_counts(name="intervals")
        return counts.select("intervals", meter=self._meters.gather(counts["at"]))

    def _blank(self) -> pl.Series:
        return pl.repeat(None, self._size, dtype=pl.UInt32, eager=True)


def position_in(distinct: pl.Series, values: pl.Series) -> pl.Series:
    """Where each value stands among the distinct ones; null where it does not."""
    if values.dtype == pl.String:
        # Twice as quick as replacing each name.
        return values.cast(pl.Enum(distinct), strict=False).to_physical().cast(pl.UInt32)
    positions = pl.int_range(distinct.len(), dtype=pl.UInt32, eager=True)
    if isinstance(values.dtype, pl.Categorical):
        codes, own = values.to_physical(), distinct.cast(values.dtype).to_physical()
        size = max(cast(int, each.max() or 0) for each in (codes, own)) + 1
        return positions.clear(size).scatter(own, positions).gather(codes).alias(values.name)
    return values.replace_strict(distinct, positions, default=None, return_dtype=pl.UInt32)


def _interval_number(starts: pl.Series) -> pl.Series:
    return starts.dt.epoch("us") // _INTERVAL_MICROSECONDS


def _whole_intervals(minutes: pl.DataFrame, values: pl.Series) -> pl.DataFrame:
    """The `average` of each cell for which all five one-minute readings are there."""
    return (
        minutes.with_columns(average=values.gather(minutes["source"]))
        .group_by("cell")
        .agg(pl.col("average").sum() / _MINUTES_PER_INTERVAL, pl.len())
        .filter(pl.col("len") == _MINUTES_PER_INTERVAL)
    )
