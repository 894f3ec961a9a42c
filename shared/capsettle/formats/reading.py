"""Reading any supported file, recognised by its content, into checked rows of the input tables."""

from dataclasses import dataclass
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


@dataclass(frozen=True)
class Parsed:
    """The result of reading a file.

    `tables` has each table's columns and `row`, which is the row or XML line that the values came from.
    `findings` do not block. `rejected_rows` were wrong, and `rejected` gives the causes for the first of
    them. `blank_rows` had no usable value, and `repeated_rows` duplicated another row.
    """

    format: str
    tables: dict[str, pl.DataFrame]
    findings: list[Finding]
    rejected: list[Finding]
    rejected_rows: int
    blank_rows: int = 0
    repeated_rows: int = 0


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
    rejected_rows = 0
    for sheet_source, drafts in found:
        for table_name, draft in drafts.tables.items():
            target = table if table and table.name == table_name else TABLES[table_name]
            rows = _check_draft(draft, source.layout_of(target), sheet_source)
            accepted = parts.setdefault(table_name, {})[sheet_source.name] = _accepted_rows(rows)
            rejected_rows += rows.height - accepted.height
    if table and table.name not in parts:
        raise source.error("wrong_table", f"holds {' and '.join(parts)}, not {table.name}")

    tables = {}
    for table_name, sheets in parts.items():
        rows, *others = sheets.values()
        if others:
            rows = merge_files(sheets, TABLES[table_name], source).drop("file")
            source.dropped["repeated"] += sum(one.height for one in sheets.values()) - rows.height
        tables[table_name] = _accepted_rows(rows)
        rejected_rows += rows.height - tables[table_name].height
    rejected = sorted(source.rejected, key=lambda finding: (finding.file, finding.row or 0))
    _, first_drafts = found[0]
    return Parsed(
        format=first_drafts.format,
        tables=tables,
        findings=source.findings,
        rejected=rejected,
        rejected_rows=rejected_rows,
        blank_rows=source.dropped["blank"],
        repeated_rows=source.dropped["repeated"],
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
