"""An action gets the tariff's name. A misspelt one would settle nothing, so it is refused."""

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.formats.action_names import is_harmless, near_miss, settling_action
from capsettle.formats.source import Source, quoted

_MOST_NAMES = 1000


def rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    if table.name != "actions":
        return rows
    action = pl.col("action")
    names = rows["action"].unique().drop_nulls().to_list()
    if len(names) > _MOST_NAMES:
        raise source.error("too_large", f"has more than {_MOST_NAMES:,} kinds of action", column="action")
    settling = {name: known for name in names if (known := settling_action(name))}
    strange = {name: near_miss(name) for name in names if name not in settling and not is_harmless(name)}
    source.note_rows(
        rows.filter(action.is_in([name for name, meant in strange.items() if not meant])),
        "unknown_action",
        "action",
        lambda row: f"{quoted(row['action'])} is not a known action, so it declares nothing",
    )
    rows = source.reject(
        rows,
        action.is_in([name for name, meant in strange.items() if meant]),
        "misspelt_action",
        "action",
        lambda row: f"{quoted(row['action'])} is not a known action; did you mean {strange[row['action']]}?",
    )
    return rows.with_columns(action.replace(settling)) if settling else rows
