"""A reader per format. Each gives drafts: rows of a table, as text or values, that are checked alike."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import polars as pl


@dataclass(frozen=True)
class Drafts:
    """`tables` holds, by table name, frames with `row` and any of the table's columns."""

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
