"""Shortcuts for the repetition in readings that are sorted by time.

Their times form *runs* of one value. Their meters form *rounds*: the same list again for each time.
"""

from collections.abc import Callable

import polars as pl

_LONG_RUN = 500  # rows; with runs this long, converting once per run is faster than once per row
_FEWEST_ROUNDS = 3


def without_long_runs(values: pl.Series) -> pl.Series:
    """Every value at least once, and far fewer rows if the runs are long."""
    runs = _long_runs(values)
    return values if runs is None else runs["value"].alias(values.name)


def map_runs(values: pl.Series, convert: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """`convert(values)`, once per run. `convert` must treat each value independently."""
    if (runs := _long_runs(values)) is None:
        return convert(values)
    converted = convert(runs["value"].alias(values.name))
    filled = (converted.new_from_index(run, length) for run, length in enumerate(runs["len"]))
    return pl.concat(filled, rechunk=True)


def map_rounds(values: pl.Series, convert: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """`convert(values)`, reusing the first round for every row that repeats its place in it."""
    firsts = values.eq_missing(values.head(1)).arg_true()
    if firsts.len() < _FEWEST_ROUNDS or firsts[1] < _LONG_RUN:
        return convert(values)
    first_round = values[: firsts[1]].rechunk()
    places = pl.int_range(values.len(), dtype=pl.UInt32, eager=True) % first_round.len()
    others = values.ne_missing(first_round[places]).arg_true()
    return convert(first_round)[places].scatter(others, convert(values[others]))


def _long_runs(values: pl.Series) -> pl.DataFrame | None:
    # Listing the runs is slow when they are short, so check a sample first.
    sample = values.slice(values.len() // 2, _LONG_RUN)
    if sample.len() < _LONG_RUN or sample.rle().len() > _LONG_RUN // 10:
        return None
    runs = values.rle().struct.unnest()
    return runs if runs.height * _LONG_RUN <= values.len() else None
