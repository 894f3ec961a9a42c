"""Everything that a settlement produces."""

from dataclasses import dataclass, field

import polars as pl


@dataclass(frozen=True)
class Results:
    """Frames that follow `INTERVALS`, `PRICED`, `UNASSESSED`, `LINES`, `BILLS` and, if asked for, `SITES`.

    `extra` holds, by name, the tables that only some cases have.
    """

    intervals: pl.DataFrame
    performance: pl.DataFrame
    unassessed: pl.DataFrame
    lines: pl.DataFrame
    bills: pl.DataFrame
    sites: pl.DataFrame | None = None
    extra: dict[str, pl.DataFrame] = field(default_factory=dict)
