"""A reading's start and length, where a file gives one time for it."""

from collections.abc import Sequence

import polars as pl

from capsettle.contracts.tables import READING_MINUTES
from capsettle.formats.cells.local_time import to_instants, without_ambiguous_times
from capsettle.formats.source import Source, is_rejected

# A wider spacing is a change of reading length only if it lasts this long. Otherwise readings are missing.
_STEADY_MINUTES = 6 * 60
_WALL = pl.col("wall")


def with_spacing(rows: pl.DataFrame, source: Source, series: Sequence[str], *, at_end: bool) -> pl.DataFrame:
    """Add `minutes` from the spacing of `wall`. A missing reading never makes its neighbour longer."""
    if source.options.minutes:
        return rows.with_columns(minutes=pl.lit(source.options.minutes, pl.Int64))
    at, step, run = pl.col("_at"), pl.col("_step"), pl.col("_run")
    rows = rows.with_columns(_at=(_WALL - pl.col("offset").fill_null(pl.duration())).dt.truncate("1m"))
    times = rows.select(*series, at).drop_nulls("_at").unique().sort(*series, at, descending=at_end)
    times = times.with_columns(_step=(at.shift(-1) - at).dt.total_minutes().abs().over(series))
    times = times.with_columns(_run=pl.struct(*series, step).rle_id())
    at_an_end = (run == run.min().over(series)) | (run == run.max().over(series) - 1)
    steps = pl.len().over("_run")
    is_steady = (
        (steps * step >= _STEADY_MINUTES) | (at_an_end & (steps > 1)) | (step == step.min().over(series))
    )
    steady = pl.col("_steady")
    nearby = pl.min_horizontal(step, step.shift(), steady.forward_fill().backward_fill())
    times = times.with_columns(_steady=pl.when(is_steady & step.is_in(READING_MINUTES)).then(step))
    times = times.with_columns(minutes=pl.coalesce(steady, nearby).over(series))
    rows = rows.join(
        times.select(*series, at, "minutes"), on=[*series, "_at"], how="left", maintain_order="left"
    )
    if rows.select((at.is_not_null() & pl.col("minutes").is_null() & ~is_rejected(rows)).any()).item():
        raise source.error("needs_option", "has too few readings to show their length; give --minutes")
    lengths = times["minutes"].drop_nulls().unique().sort()
    if times.select((pl.col("minutes").n_unique() > 1).over(series).any()).item():
        listed = " and ".join(map(str, lengths.head(5)))
        source.note("assumed_length", f"is spaced as readings of {listed} minutes; if not, give --minutes")
    return rows.drop("_at")


def with_starts(rows: pl.DataFrame, source: Source, series: Sequence[str], *, at_end: bool) -> pl.DataFrame:
    """Add `start` from `wall` and `offset`, which mark each reading's start or its end."""
    length = pl.duration(minutes="minutes")
    rows = rows.with_columns(instant=to_instants(rows, source.zone, series))
    if at_end:
        # Across a clock change, some meters give the end as the clock shows it, and some add the length to
        # the start. Use whichever gives more distinct times.
        by_clock = rows.with_columns(pl.col("instant") - length)
        by_length = rows.with_columns(
            instant=to_instants(rows.with_columns(_WALL - length), source.zone, series)
        )
        rows = max(
            by_clock, by_length, key=lambda way: way.drop_nulls("instant").n_unique([*series, "instant"])
        )
    return without_ambiguous_times(rows, "start", source, is_gap=True).with_columns(start="instant")


def with_2359_as_midnight(rows: pl.DataFrame) -> pl.DataFrame:
    """Read an end time of 23:59 as midnight, unless the readings are a minute apart."""
    clock = _WALL.dt.hour().cast(pl.Int32) * 100 + _WALL.dt.minute()
    midnight = _WALL.dt.truncate("1d") + pl.duration(days=1)
    return rows.with_columns(
        wall=pl.when(clock == 2359, ~(clock == 2358).any()).then(midnight).otherwise(_WALL)
    )
