"""Finding rows by position, which for millions of them is far quicker than joining or grouping."""

from collections.abc import Callable
from itertools import pairwise
from typing import cast

import polars as pl

_FIRST = pl.Series([True])
_LONG_RUN = 1000  # rows, from which filling a run is quicker than looking up each of its rows


def position_in(distinct: pl.Series, values: pl.Series) -> pl.Series:
    """Where each value stands among the distinct ones; null where it does not."""
    if values.dtype == pl.String:
        # Twice as quick as replacing each name.
        return values.cast(pl.Enum(distinct), strict=False).to_physical().cast(pl.UInt32)
    positions = pl.int_range(distinct.len(), dtype=pl.UInt32, eager=True)
    if isinstance(values.dtype, pl.Categorical):
        codes, own = values.to_physical(), distinct.cast(values.dtype).to_physical()
        size = max(cast(int, each.max() or 0) for each in (codes, own)) + 1
        return positions.clear(size).scatter(own, positions)[codes].alias(values.name)
    return values.replace_strict(distinct, positions, default=None, return_dtype=pl.UInt32)


def begins_run(values: pl.Series) -> pl.Series:
    """False only where a value repeats the one above it, as nearly every time does in time order."""
    # Chunk by chunk, since Polars copies both sides of a comparison whose chunks do not line up.
    marks = [pl.Series(dtype=pl.Boolean)]
    for chunk in filter(len, values.get_chunks()):
        marks += [_FIRST, chunk[1:].ne_missing(chunk[:-1])]
    return pl.concat(marks, rechunk=True)


def once_per_run(values: pl.Series) -> pl.Series:
    return values.filter(begins_run(values))


def map_runs(values: pl.Series, convert: Callable[[pl.Series], pl.Series]) -> pl.Series:
    """`convert(values)`, for a conversion of each value by itself. A run is converted only once."""
    is_new = begins_run(values)
    converted = convert(values.filter(is_new))
    if not 0 < converted.len() * _LONG_RUN <= values.len():
        return converted[is_new.cum_sum() - 1]
    edges = pairwise([*is_new.arg_true(), values.len()])
    runs = (converted.new_from_index(run, end - first) for run, (first, end) in enumerate(edges))
    return pl.concat(runs, rechunk=True)


def coded(names: pl.Series) -> pl.Series:
    """Names held as numbers, which take a quarter of the memory. `named` undoes it."""
    return names.cast(pl.Enum(names.unique(maintain_order=True).drop_nulls()))


def named(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(pl.col(pl.Enum).cast(pl.String))
