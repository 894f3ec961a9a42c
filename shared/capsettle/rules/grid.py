"""Readings laid out with a cell for each meter and interval.

A cell is found by its position. Joining millions of readings on meter and time costs ten times as much.
"""

import operator
from dataclasses import dataclass
from functools import reduce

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
        sources, rows = self.fine.gather(cells), (is_hourly & cells.is_not_null()).arg_true()
        if rows.is_empty():
            return self.values.gather(sources)
        of_row = cells.gather(rows) // INTERVALS_PER_HOUR * INTERVALS_PER_HOUR
        hours = of_row.unique()
        parts = (self.values.gather(self.finest.gather(hours + n)) for n in range(INTERVALS_PER_HOUR))
        hourly = reduce(operator.add, parts) / INTERVALS_PER_HOUR
        sources.scatter(rows, position_in(hours, of_row) + self.values.len())
        return pl.concat([self.values, hourly], rechunk=True).gather(sources)


class Grid:
    """Cells run hour by hour through those that have any reading, and meter by meter within an hour."""

    def __init__(self, readings: pl.DataFrame, meters: pl.Series) -> None:
        self._meters = meters.unique(maintain_order=True).alias("meter")
        self._hours = readings.select(hour_of(pl.col("start").unique()).unique().sort()).to_series()
        self._size = self._meters.len() * self._hours.len() * INTERVALS_PER_HOUR
        self._readings = readings
        self._cells = self.cells_of(readings).rechunk()

    def place_of_meter(self, meters: pl.Series) -> pl.Series:
        """A cell is the sum of its meter's place and its time's; it is null where there is none."""
        return position_in(self._meters, meters) * INTERVALS_PER_HOUR

    def place_of_time(self, starts: pl.Series) -> pl.Series:
        interval = starts.dt.epoch("us") // _INTERVAL_MICROSECONDS
        hours = self._hours.dt.epoch("us") // _INTERVAL_MICROSECONDS // INTERVALS_PER_HOUR
        cells_per_hour = self._meters.len() * INTERVALS_PER_HOUR
        hour = position_in(hours, interval // INTERVALS_PER_HOUR)
        return hour * cells_per_hour + (interval % INTERVALS_PER_HOUR).cast(pl.UInt32)

    def cells_of(self, rows: pl.DataFrame) -> pl.Series:
        return self.place_of_meter(rows["meter"]) + self.place_of_time(rows["start"])

    def laid_out(self, rows: pl.DataFrame, column: str) -> pl.Series:
        """A value per cell, from rows with `meter` and `start`."""
        placed = pl.DataFrame({"cell": self.cells_of(rows)}).with_row_index("source").drop_nulls()
        return rows[column].gather(self._blank().scatter(placed["cell"], placed["source"]))

    def averages(self, column: str) -> Averages:
        values, minutes = self._readings[column], self._readings["minutes"]
        placed = self._cells.to_frame("cell").with_row_index("source")
        given = values.is_not_null() & self._cells.is_not_null()
        by_length = {
            length: placed.filter(given & (minutes == length)) for length in minutes.filter(given).unique()
        }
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
    positions = pl.int_range(distinct.len(), dtype=pl.UInt32, eager=True)
    return values.replace_strict(distinct, positions, default=None, return_dtype=pl.UInt32)


def _whole_intervals(minutes: pl.DataFrame, values: pl.Series) -> pl.DataFrame:
    """The `average` of each cell for which all five one-minute readings are there."""
    return (
        minutes.with_columns(average=values.gather(minutes["source"]))
        .group_by("cell")
        .agg(pl.col("average").sum() / _MINUTES_PER_INTERVAL, pl.len())
        .filter(pl.col("len") == _MINUTES_PER_INTERVAL)
    )
