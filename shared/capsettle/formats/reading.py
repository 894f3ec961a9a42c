"""Reading any supported file, recognised by its content, into checked rows of the input tables."""

from dataclasses import dataclass, field
from pathlib import Path

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.contracts.tables import TABLES
from capsettle.formats.options import ReadOptions
from capsettle.formats.recognition import recognise
from capsettle.formats.rows.checks import check_rows
from capsettle.formats.rows.duplicates import describe_key, merge_files, without_duplicates
from capsettle.formats.rows.types import convert_types
from capsettle.formats.source import REJECTED, Source, is_rejected
from capsettle.validation.reporting import printable

_MAX_REASONS = 5  # for one line of a file


@dataclass(frozen=True)
class Parsed:
    """The result of reading a file.

    `tables` has each table's columns and `row`, which is the row or XML line that the values came from.
    `findings` do not block. `rejected_rows` were wrong, and `rejected` gives the causes for the first of
    them. `blank_rows` had no usable value, and `repeated_rows` duplicated another row. `rejections` has, by
    table, every rejected row: the values that could be read, its `row` and its `reason`.
    """

    format: str
    tables: dict[str, pl.DataFrame]
    findings: list[Finding]
    rejected: list[Finding]
    rejected_rows: int
    blank_rows: int = 0
    repeated_rows: int = 0
    rejections: dict[str, pl.DataFrame] = field(default_factory=dict)


def read_file(
    data: bytes | Path,
    name: str,
    options: ReadOptions | None = None,
    table: Table | None = None,
    *,
    compact: bool = False,
) -> Parsed:
    """Read a file that should hold `table`, or any table. Raises `InputError` if none of it can be used."""
    source = Source(printable(name), options or ReadOptions(), table, compact=compact)
    found = recognise(data, source)
    parts: dict[str, dict[str, pl.DataFrame]] = {}
    rejections: dict[str, list[pl.DataFrame]] = {}
    for sheet_source, drafts in found:
        for table_name, draft in drafts.tables.items():
            target = table if table and table.name == table_name else TABLES[table_name]
            rows = _check_draft(draft, source.layout_of(target), sheet_source)
            parts.setdefault(table_name, {})[sheet_source.name] = _accepted_rows(rows)
            if REJECTED in rows.columns:
                in_sheet = rows.with_columns(file=pl.lit(sheet_source.name))
                rejections.setdefault(table_name, []).append(_rejected_rows(in_sheet, source))
    if table and table.name not in parts:
        raise source.error("wrong_table", f"holds {' and '.join(parts)}, not {table.name}")

    tables = {}
    for table_name, sheets in parts.items():
        rows, *others = sheets.values()
        if others:
            rows = merge_files(sheets, TABLES[table_name], source)
            source.dropped["repeated"] += sum(one.height for one in sheets.values()) - rows.height
            if REJECTED in rows.columns:
                rejections.setdefault(table_name, []).append(_rejected_rows(rows, source))
            rows = rows.drop("file")
        tables[table_name] = _accepted_rows(rows)
    rejected = sorted(source.rejected, key=lambda finding: (finding.file, finding.row or 0))
    _, first_drafts = found[0]
    return Parsed(
        format=first_drafts.format,
        tables=tables,
        findings=source.findings,
        rejected=rejected,
        rejected_rows=sum(rows.height for each in rejections.values() for rows in each),
        blank_rows=source.dropped["blank"],
        repeated_rows=source.dropped["repeated"],
        rejections={name: pl.concat(each, how="diagonal_relaxed") for name, each in rejections.items()},
    )


def _check_draft(draft: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    """Type and check a draft. The result has the table's columns and `row`, with wrong rows marked."""
    rows = check_rows(convert_types(draft, table, source), table, source)
    given = rows.height
    rows = without_duplicates(rows, table, source)
    source.dropped["repeated"] += given - rows.height
    if table.many and REJECTED in rows.columns:
        rows = source.reject(
            rows,
            pl.col(REJECTED).any().over(table.key) & ~pl.col(REJECTED),
            "rejected_with_fact",
            None,
            lambda row: f"is left out because another row of {describe_key(row, table)} is wrong",
        )
    return rows


def _accepted_rows(rows: pl.DataFrame) -> pl.DataFrame:
    if REJECTED not in rows.columns:
        return rows
    return rows.filter(~is_rejected(rows).fill_null(False)).drop(REJECTED)


def _rejected_rows(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    """With each row's `reason`. A line of a file that gives several rows has the reasons of them all."""
    wrong = rows.filter(REJECTED).with_columns(pl.col("file").cast(pl.String), pl.col("row").cast(pl.Int64))
    if not source.reasons:
        return wrong.with_columns(reason=pl.lit(None, pl.String))
    distinct = pl.concat(source.reasons).unique(maintain_order=True)
    reasons = distinct.group_by("file", "row").agg(pl.col("reason").head(_MAX_REASONS).str.join("; "))
    return wrong.join(reasons, on=["file", "row"], how="left", maintain_order="left")
