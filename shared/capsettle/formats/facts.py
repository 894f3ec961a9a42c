"""The path that every reader's rows take: types, checks, duplicates; and the merging of several files."""

from collections.abc import Mapping

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.formats.checks import check_rows
from capsettle.formats.duplicates import describe, reject_conflicts, without_duplicates
from capsettle.formats.source import REJECTED, Source, is_rejected
from capsettle.formats.typed import typed


def facts(draft: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    """The table's columns and `row`, with wrong rows marked as rejected."""
    rows = check_rows(typed(draft, table, source), table, source)
    given, rows = rows.height, without_duplicates(rows, table, source)
    source.dropped["repeated"] += given - rows.height
    if table.many and REJECTED in rows.columns:
        rows = source.reject(
            rows,
            pl.col(REJECTED).any().over(table.key) & ~pl.col(REJECTED),
            "rejected_with_fact",
            None,
            lambda row: f"is left out because another row of {describe(row, table)} is wrong",
        )
    return rows


def accepted(rows: pl.DataFrame) -> pl.DataFrame:
    return (
        rows.filter(~is_rejected(rows).fill_null(False)).drop(REJECTED) if REJECTED in rows.columns else rows
    )


def merged(parts: Mapping[str, pl.DataFrame], table: Table, source: Source) -> pl.DataFrame:
    """One table from several files' accepted rows, with a `file` column. They must agree on shared facts."""
    files = pl.Enum(list(parts))
    rows = pl.concat(part.with_columns(file=pl.lit(name, files)) for name, part in parts.items())
    if len(parts) == 1:
        return rows
    if not table.many:
        return without_duplicates(rows, table, source)
    key, file = list(table.key), pl.col("file")
    if "end" in table.schema:
        # A posting is saved once while it is open and again when it has ended.
        is_closed = pl.col("end").is_not_null()
        rows = rows.filter(is_closed.any().over(*key, file) | ~is_closed.any().over(key))
    rows = rows.with_columns(_account=pl.struct(table.schema.names()).hash().sum().over(*key, file))
    differs = pl.col("_account") != pl.col("_account").first().over(key)
    rows = rows.with_columns(_fact=pl.struct(key).hash(), _differs=differs)
    rows = reject_conflicts(rows.filter((file == file.first().over(key)) | differs), table, source)
    return rows.drop("_account", "_fact", "_differs")
