"""A reader per format. Each gives drafts: rows of a table, as text or values, that are checked alike."""

from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Drafts:
    """`tables` holds, by table name, frames with `row` and any of the table's columns."""

    format: str
    tables: dict[str, pl.DataFrame]
