"""Readings laid out with a cell for each meter and interval.

A cell is found by its position. Joining millions of readings on meter and time costs ten times as much.
"""

import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import polars as pl

from capsettle.rules.calendar import INTERVAL, INTERVALS_PER_HOUR, Window, hour_of
from capsettle.rules.frames.lookup import gather, position_in
from capsettle.rules.frames.runs import map_runs, without_long_runs
from capsettle.rules.kinds import SOURCES_BY_RANK, TELEMETRY, ReadingSource

_MINUTES_PER_INTERVAL = 5
FEWEST_TELEMETRY_MINUTES = 3  # of an interval's five; any other source needs them all
_INTERVAL_NUMBER = pl.col("start").dt.epoch("us") // (_MINUTES_PER_INTERVAL * 60 * 10**6)


def has_sources(readings: pl.DataFrame) -> bool:
    return "source" in readings.columns and readings["source"].null_count() < readings.height


@dataclass(frozen=True)
class Averages:
    """One source's values. `fine` and `finest` give each cell's index into `values`, or null for no data.

    `values` has the readings' own, and then the means of one-minute readings. Those means that lack a minute
    come last, from `first_partial` on.
    """

    source: ReadingSource | None
    values: pl.Series
    fine: pl.Series  # from readings of five minutes or finer
    finest: pl.Series  # from the finest reading of any length
    first_partial: int
    cells_per_interval: int

    @cached_property
    def lacks_interval(self) -> pl.Series:
        return self.fine.is_null()

    def gives_load(self) -> pl.Series:
        """For every cell, whether it has its own average or its clock hour's."""
        return ~self.lacks_interval | ~self.any_in_hour(self.finest.is_null())

    def any_in_hour(self, holds: pl.Series) -> pl.Series:
        """For every cell, whether it `holds` in any of that meter's twelve cells of the clock hour."""
        width, cell = self.cells_per_interval, pl.int_range(holds.len(), dtype=pl.UInt32, eager=True)
        hour = cell // (width * INTERVALS_PER_HOUR) * width + cell % width
        found = pl.repeat(False, holds.len() // INTERVALS_PER_HOUR, eager=True)
        return found.scatter(hour.filter(holds), True)[hour]

    def is_partial_at(self, cells: pl.Series, is_hourly: pl.Series) -> pl.Series:
        """Whether the average there rests on an interval that lacks one or two of its minutes."""
        if self.first_partial == self.values.len():
            return pl.repeat(False, cells.len(), eager=True)
        is_partial = pl.int_range(self.values.len(), eager=True) >= self.first_partial
        return (replace(self, values=is_partial.cast(pl.Float32)).at(cells, is_hourly) > 0).fill_null(False)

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
        self.has_sources = has_sources(readings)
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
        placed = pl.DataFrame({"cell": self.cells_of(rows)}).with_row_index().drop_nulls()
        return rows[column][self._blank().scatter(placed["cell"], placed["index"])]

    def averages(self, column: str) -> list[Averages]:
        """One for each source that has values, highest rank first. There is always at least one."""
        is_given = self._readings[column].is_not_null()
        if not self.has_sources:
            return [self._averages_of(None, column, is_given)]
        of_source = {each: is_given & self._readings["source"].eq_missing(each) for each in SOURCES_BY_RANK}
        sources = [each for each in SOURCES_BY_RANK if of_source[each].any()] or [None]
        return [self._averages_of(each, column, of_source[each]) for each in sources]

    def _averages_of(self, source: ReadingSource | None, column: str, is_given: pl.Series) -> Averages:
        values, by_length = self._readings[column], {}
        for length, is_counted in self._counted_by_length.items():
            if (given := is_counted & is_given).any():
                by_length[length] = pl.select(cell=self._cells.filter(given), index=given.arg_true())
        partial_count = 0
        if 1 in by_length:
            fewest = FEWEST_TELEMETRY_MINUTES if source == TELEMETRY else _MINUTES_PER_INTERVAL
            means = _interval_means(by_length[1], values, fewest)
            by_length[1] = means.with_row_index("index", values.len())
            values, partial_count = pl.concat([values, means["average"]]), int(means["is_partial"].sum())

        def finest_of(lengths: list[int]) -> pl.Series:
            indexes = self._blank()
            for length in sorted(lengths, reverse=True):  # so that a finer reading is written last
                rows = by_length[length]
                indexes.scatter(rows["cell"], rows["index"])
                for step in range(1, length // _MINUTES_PER_INTERVAL):
                    indexes.scatter(rows["cell"] + step * self._meters.len(), rows["index"])
            return indexes

        fine = finest_of([length for length in by_length if length <= _MINUTES_PER_INTERVAL])
        coarse = [length for length in by_length if length > _MINUTES_PER_INTERVAL]
        finest = fine.fill_null(finest_of(coarse)) if coarse else fine
        return Averages(source, values, fine, finest, values.len() - partial_count, self._meters.len())

    def rows(self, column: str) -> pl.DataFrame:
        """Each cell with data, from the finest reading of the highest source that has one.

        The columns are `meter`, `start`, `kw`, `source` and `partial_telemetry`.
        """
        parts, is_open = [], pl.Series([True])
        for averages in self.averages(column):
            cells = (averages.finest.is_not_null() & is_open).arg_true()
            is_open &= averages.finest.is_null()
            interval, indexes = cells // self._meters.len(), averages.finest[cells]
            hour = self._hours["start"][interval // INTERVALS_PER_HOUR]
            rows = pl.select(
                meter=self._meters[cells % self._meters.len()],
                start=pl.lit(hour) + pl.lit(interval % INTERVALS_PER_HOUR) * INTERVAL,
                kw=averages.values[indexes],
                partial_telemetry=indexes >= averages.first_partial,
            )
            parts.append(rows.with_columns(source=pl.lit(averages.source, pl.String)))
        return pl.concat(parts)

    def coverage(self) -> pl.DataFrame:
        """Each `meter` that has a load, and for how many `intervals`."""
        cells = reduce(operator.or_, (each.gives_load() for each in self.averages("kw"))).arg_true()
        counts = (cells % self._meters.len()).alias("at").value_counts(name="intervals")
        return counts.select("intervals", meter=self._meters[counts["at"]])

    def overridden(self, column: str) -> pl.DataFrame:
        """For each reading, whether its value gives way to others wherever it could be used.

        It `is_longer` if its own source has shorter readings for all of it. It `is_outranked` if a higher
        source gives all the loads that it could have a part in.
        """
        is_longer = is_outranked = pl.repeat(False, self._readings.height, eager=True)
        has_higher = self._blank().is_not_null()
        own_index = pl.int_range(self._readings.height, dtype=pl.UInt32, eager=True)
        minutes = self._readings["minutes"]
        for averages in self.averages(column):
            gives_load = averages.gives_load()
            is_hour_used = averages.any_in_hour(gives_load & averages.lacks_interval & ~has_higher)
            is_open = ~has_higher | is_hour_used
            is_finest, is_needed = minutes == 1, is_open[self._cells]
            for step in range(INTERVALS_PER_HOUR):
                is_inside = minutes > step * _MINUTES_PER_INTERVAL
                if not is_inside.any():
                    break
                cells = (self._cells + step * self._meters.len()).set(~is_inside, None)
                is_finest |= averages.finest[cells].eq_missing(own_index)
                is_needed |= is_open[cells].fill_null(False)
            is_own = self._readings["source"].eq_missing(averages.source) & self._cells.is_not_null()
            is_own &= self._readings[column].is_not_null()
            is_outranked |= is_own & ~is_needed
            is_longer |= is_own & is_needed & ~is_finest
            has_higher |= gives_load
        return pl.DataFrame({"is_outranked": is_outranked, "is_longer": is_longer})

    @cached_property
    def _counted_by_length(self) -> dict[int, pl.Series]:
        minutes, is_placed = self._readings["minutes"], self._cells.is_not_null()
        return {length: is_placed & (minutes == length) for length in without_long_runs(minutes).unique()}

    def _blank(self) -> pl.Series:
        size = self._meters.len() * self._hours.height * INTERVALS_PER_HOUR
        return pl.repeat(None, size, dtype=pl.UInt32, eager=True)


def _interval_means(minutes: pl.DataFrame, values: pl.Series, fewest: int) -> pl.DataFrame:
    """The `average` of each cell with enough one-minute readings. Those that are `is_partial` come last."""
    return (
        minutes.with_columns(average=values[minutes["index"]])
        .group_by("cell")
        .agg(pl.col("average").sum(), pl.len())
        .filter(pl.col("len") >= fewest)
        .with_columns(pl.col("average") / pl.col("len"), is_partial=pl.col("len") < _MINUTES_PER_INTERVAL)
        .sort("is_partial")
    )
