"""Readings laid out with a cell for each meter and interval.

A cell is found by its position. Joining millions of readings on meter and time costs ten times as much.
"""

import operator
from dataclasses import dataclass
from functools import cached_property, reduce

import polars as pl

from capsettle.rules.calendar import INTERVAL, INTERVALS_PER_HOUR, Window, hour_of
from capsettle.rules.frames.lookup import gather, position_in
from capsettle.rules.frames.runs import map_runs, without_long_runs

_MINUTES_PER_INTERVAL = 5
_INTERVAL_NUMBER = pl.col("start").dt.epoch("us") // (_MINUTES_PER_INTERVAL * 60 * 10**6)


@dataclass(frozen=True)
class Averages:
    """`fine` and `finest` give each cell's index into `values`, or null where it has no data."""

    values: pl.Series
    fine: pl.Series  # from readings of five minutes or finer
    finest: pl.Series  # from the finest reading of any length
    cells_per_interval: int

    def at(self, cells: pl.Series, is_hourly: pl.Series) -> pl.Series:
        """The interval's own average, or else its clock hour's, which needs data for all twelve intervals."""
        averages, width = gather(self.values, self.fine[cells]), self.cells_per_interval
        rows = (is_hourly & cells.is_not_null()).arg_true()
        if rows.is_empty():
            return averages
        of_row = cells[rows] - cells[rows] // width % INTERVALS_PER_HOUR * width
        hours = of_row.unique().sort()
        parts = (self.values[self.finest[hours + n * width]] for n in range(INTERVALS_PER_HOUR))
        hourly = reduce(operator.add, parts) / INTERVALS_PER_HOUR
        return averages.scatter(rows, hourly[hours.search_sorted(of_row)])


class Grid:
    """Cells are numbered by interval, and by meter within each. Hours with no reading have no cells."""

    def __init__(
        self,
        readings: pl.DataFrame,
        meters: pl.Series,
        window: Window | None = None,
        without: pl.Series | None = None,
    ) -> None:
        """Only these meters' readings count: those in the `window`, and not at the positions `without`."""
        self._meters = meters.unique(maintain_order=True).cast(pl.String).alias("meter")
        starts = without_long_runs(readings["start"]).to_frame()
        starts = starts.filter(window.holds_start) if window else starts
        self._hours = starts.select(hour_of(pl.col("start").unique()).unique().sort())
        self._readings, self._cells = readings, self.cells_of(readings)
        if without is not None and without.len():
            self._cells.scatter(without, None)

    def place_of_meter(self, meters: pl.Series) -> pl.Series:
        """A cell's number is `place_of_meter` + `place_of_time`. Either is null outside the grid."""
        return position_in(self._meters, meters)

    def place_of_time(self, starts: pl.Series) -> pl.Series:
        if self._hours.is_empty():
            return pl.repeat(None, starts.len(), dtype=pl.UInt32, eager=True)
        # Looked up in a list of every interval from the first to the last, with a null at each end.
        hours = self._hours.select(_INTERVAL_NUMBER // INTERVALS_PER_HOUR).to_series()
        before = hours[0] * INTERVALS_PER_HOUR - 1
        every = pl.int_range(before, (hours[-1] + 1) * INTERVALS_PER_HOUR + 1, eager=True)
        hour, step = position_in(hours, every // INTERVALS_PER_HOUR), every % INTERVALS_PER_HOUR
        places = (hour * INTERVALS_PER_HOUR + step.cast(pl.UInt32)) * self._meters.len()
        entry = (_INTERVAL_NUMBER - before).clip(0, every.len() - 1).cast(pl.UInt32)
        return map_runs(starts, lambda some: places[some.to_frame("start").select(entry).to_series()])

    def cells_of(self, rows: pl.DataFrame) -> pl.Series:
        return self.place_of_meter(rows["meter"]) + self.place_of_time(rows["start"])

    def laid_out(self, rows: pl.DataFrame, column: str) -> pl.Series:
        """A value per cell, from rows with `meter` and `start`."""
        placed = pl.DataFrame({"cell": self.cells_of(rows)}).with_row_index("source").drop_nulls()
        return rows[column][self._blank().scatter(placed["cell"], placed["source"])]

    def averages(self, column: str) -> Averages:
        values, by_length = self._readings[column], {}
        for length, is_counted in self._counted_by_length.items():
            if (given := is_counted & values.is_not_null()).any():
                by_length[length] = pl.select(cell=self._cells.filter(given), source=given.arg_true())
        if 1 in by_length:
            whole = _whole_intervals(by_length[1], values)
            by_length[1] = whole.with_row_index("source", values.len())
            values = pl.concat([values, whole["average"]])

        def finest_of(lengths: list[int]) -> pl.Series:
            sources = self._blank()
            for length in sorted(lengths, reverse=True):  # so that a finer reading is written last
                rows = by_length[length]
                sources.scatter(rows["cell"], rows["source"])
                for step in range(1, length // _MINUTES_PER_INTERVAL):
                    sources.scatter(rows["cell"] + step * self._meters.len(), rows["source"])
            return sources

        fine = finest_of([length for length in by_length if length <= _MINUTES_PER_INTERVAL])
        coarse = [length for length in by_length if length > _MINUTES_PER_INTERVAL]
        finest = fine.fill_null(finest_of(coarse)) if coarse else fine
        return Averages(values, fine, finest, self._meters.len())

    def rows(self, column: str) -> pl.DataFrame:
        """`meter`, `start` and `kw` for each cell with data."""
        averages = self.averages(column)
        found = averages.finest.to_frame("source").with_row_index("cell").drop_nulls()
        interval = found["cell"] // self._meters.len()
        hour = self._hours["start"][interval // INTERVALS_PER_HOUR]
        return found.select(
            meter=self._meters[found["cell"] % self._meters.len()],
            start=pl.lit(hour) + pl.lit(interval % INTERVALS_PER_HOUR) * INTERVAL,
            kw=averages.values[found["source"]],
        )

    def coverage(self) -> pl.DataFrame:
        """Each `meter` that has data, and for how many `intervals`."""
        cells = self.averages("kw").finest.is_not_null().arg_true()
        counts = (cells % self._meters.len()).alias("at").value_counts(name="intervals")
        return counts.select("intervals", meter=self._meters[counts["at"]])

    @cached_property
    def _counted_by_length(self) -> dict[int, pl.Series]:
        minutes, is_placed = self._readings["minutes"], self._cells.is_not_null()
        return {length: is_placed & (minutes == length) for length in without_long_runs(minutes).unique()}

    def _blank(self) -> pl.Series:
        size = self._meters.len() * self._hours.height * INTERVALS_PER_HOUR
        return pl.repeat(None, size, dtype=pl.UInt32, eager=True)


def _whole_intervals(minutes: pl.DataFrame, values: pl.Series) -> pl.DataFrame:
    """The `average` of each cell for which all five one-minute readings are there."""
    return (
        minutes.with_columns(average=values[minutes["source"]])
        .group_by("cell")
        .agg(pl.col("average").sum() / _MINUTES_PER_INTERVAL, pl.len())
        .filter(pl.col("len") == _MINUTES_PER_INTERVAL)
    )
