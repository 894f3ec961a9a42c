"""A reader for each format: `case_table` for our own tables, `pjm/` for PJM's, and `meters/` for meter data.

A reader is a function `read(sheet)` or `read(root, source)`. It returns None if the content is not its
format, and otherwise `Drafts`, whose columns may be text or values. `recognition.py` lists the readers.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Drafts:
    """`format` names the format. `tables` has, by table name, a frame with `row` and any of its columns."""

    format: str
    tables: dict[str, pl.DataFrame]


def text_rows(records: Iterable[Mapping[str, str | int | None]], *names: str) -> pl.DataFrame:
    """A frame of `row` and these columns of text."""
    records = list(records)
    types = {"row": pl.Int64, **dict.fromkeys(names, pl.String)}
    return pl.DataFrame(pl.Series(name, [one.get(name) for one in records], types[name]) for name in types)


def date_part(time: str | None) -> str | None:
    """The date as written in an XML date or time, whatever offset follows it."""
    return time[:10] if time and re.match("[0-9]{4}-[0-9]{2}-[0-9]{2}[TZ+-]", time) else time
