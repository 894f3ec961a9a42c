"""Finding rows by position, which for millions of them is far quicker than joining or grouping."""

from typing import cast

import polars as pl


def position_in(distinct: pl.Series, values: pl.Series) -> pl.Series:
    """Where each value stands among the distinct ones; null where it does not."""
    if values.dtype == pl.String:
        # Twice as quick as replacing each name.
        return values.cast(pl.Enum(distinct), strict=False).to_physical().cast(pl.UInt32)
    if isinstance(values.dtype, pl.Enum):
        return position_in(distinct, values.dtype.categories)[values.to_physical().cast(pl.UInt32)]
    positions = pl.int_range(distinct.len(), dtype=pl.UInt32, eager=True)
    if isinstance(values.dtype, pl.Categorical):
        codes, own = values.to_physical(), distinct.cast(values.dtype).to_physical()
        size = max(cast(int, each.max() or 0) for each in (codes, own)) + 1
        return positions.clear(size).scatter(own, positions)[codes].alias(values.name)
    return values.replace_strict(distinct, positions, default=None, return_dtype=pl.UInt32)


def coded(names: pl.Series) -> pl.Series:
    """Names held as numbers, which take a quarter of the memory. `named` undoes it."""
    return names.cast(pl.Enum(names.unique(maintain_order=True).drop_nulls()))


def named(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(pl.col(pl.Enum).cast(pl.String))
