"""Between a table's typed rows and its facts: a key, and the rows under it as JSON."""

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.messages.facts import FACTS
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.text import as_text, from_text

_FACTS_AT_ONCE = 2_000  # decoding JSON takes many times the memory of its result


def is_interval_data(table: Table) -> bool:
    """Such a table grows without end, so it is read a window at a time and never held whole."""
    return table.owner == "metering" and "start" in table.schema


def fact_keys(rows: pl.DataFrame, table: Table) -> pl.Series:
    texts = as_text(rows.select(table.key)).cast(pl.String)
    return texts.select(key=pl.struct(pl.all()).struct.json_encode())["key"]


def to_facts(rows: pl.DataFrame, table: Table) -> pl.DataFrame:
    """`FACTS`. Equal rows give equal text, in whatever order they came."""
    if rows.is_empty():
        return FACTS.to_frame()
    texts = as_text(rows.select(table.schema.names())).cast(pl.String)
    encoded = pl.struct(pl.all()).struct.json_encode().str.replace_all(r',"\w+":null', "")
    start = rows["start"] if is_interval_data(table) else pl.lit(None, INSTANT)
    end = rows["end"] if is_interval_data(table) and "end" in table.schema else start
    return (
        texts.select(row=encoded)
        .with_columns(key=fact_keys(rows, table), first_at=start, last_at=end)
        .sort("row")
        .group_by("key")
        .agg(pl.col("row").str.join(","), pl.col("first_at").min(), pl.col("last_at").max())
        .select("key", rows="[" + pl.col("row") + "]", first_at="first_at", last_at="last_at")
    )


def to_rows(facts: pl.DataFrame, table: Table) -> pl.DataFrame:
    """The table's columns, and `fact`: the key that each row belongs to."""
    standing = facts.drop_nulls("rows")
    if standing.is_empty():
        return table.empty().with_columns(fact=pl.lit(None, pl.String)).clear()
    if standing.height > _FACTS_AT_ONCE:
        return pl.concat(to_rows(part, table) for part in standing.iter_slices(_FACTS_AT_ONCE))
    as_written = pl.List(pl.Struct(dict.fromkeys(table.schema, pl.String)))
    rows = standing.select("key", pl.col("rows").str.json_decode(as_written)).explode("rows")
    typed = table.conform(from_text(rows["rows"].struct.unnest(), table.schema))
    return typed.with_columns(fact=rows["key"])
