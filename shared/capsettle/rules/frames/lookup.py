"""Finding rows by position, which for millions of them is far quicker than joining or grouping."""

from typing import cast

import polars as pl

_SHORT_STRETCH = 3  # a range is short if it has at most this many rows per position


def position_in(distinct: pl.Series, values: pl.Series) -> pl.Series:
    """Each value's index in `distinct`; null for a value that is not there."""
    if values.dtype == pl.String:
        # Twice as quick as replacing each name.
        return values.cast(pl.Enum(distinct), strict=False).to_physical().cast(pl.UInt32)
    positions = pl.int_range(distinct.len(), dtype=pl.UInt32, eager=True)
    if isinstance(values.dtype, pl.Categorical | pl.Enum):
        codes, own = values.to_physical(), distinct.cast(values.dtype).to_physical()
        size = max(cast(int, each.max() or 0) for each in (codes, own)) + 1
        return positions.clear(size).scatter(own, positions)[codes].alias(values.name)
    return values.replace_strict(distinct, positions, default=None, return_dtype=pl.UInt32)


def gather(values: pl.Series, positions: pl.Series) -> pl.Series:
    """`values[positions]`. Indexing many chunks is slow, so a short range is first copied into one chunk."""
    first, last = cast(int | None, positions.min()), cast(int | None, positions.max())
    if first is None or last is None or last - first > _SHORT_STRETCH * positions.len():
        return values[positions]
    return values[first : last + 1].rechunk()[positions - first]


def distinct_values(values: pl.Series) -> pl.Series:
    # Left unordered, a long column in one chunk takes Polars ten times as long.
    return values.unique(maintain_order=True).drop_nulls()


def encode_names(names: pl.Series) -> pl.Series:
    """The names as an Enum, which takes a quarter of the memory. `decode_names` reverses it."""
    return names.cast(pl.Enum(distinct_values(names)))


def decode_names(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(pl.col(pl.Enum).cast(pl.String))
