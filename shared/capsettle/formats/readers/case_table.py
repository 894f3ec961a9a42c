"""The tables of a case folder, known by their columns."""

from pathlib import PurePath

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import InputError
from capsettle.contracts.tables import READINGS, TABLES
from capsettle.formats.cells.distinct import is_blank
from capsettle.formats.cells.words import did_you_mean
from capsettle.formats.decoders.sheet import Header, Sheet, name_key
from capsettle.formats.readers import Drafts
from capsettle.formats.readers.clean_table import clean_rows
from capsettle.rules.frames.lookup import distinct_values
from capsettle.rules.kinds import TELEMETRY, UTILITY
from capsettle.validation.reporting import printable, quoted


def table_named(file_name: str) -> Table | None:
    """The table that a file's name promises, as `Readings.csv` does."""
    stem = name_key(PurePath(file_name).stem)
    return next((table for name, table in TABLES.items() if name_key(name) == stem), None)


def read(sheet: Sheet) -> Drafts | None:
    named, asked_for = table_named(sheet.source.name), sheet.source.table
    for header in sheet.headers():
        names = set(header.names) - {""}
        fits = [
            table
            for table in filter(None, [named, asked_for, *TABLES.values()])
            if not _missing_columns(table, names, sheet)
        ]
        if not fits:
            continue
        best = named if named in fits else max(fits, key=lambda table: _count_matching_columns(table, names))
        if asked_for and best.name == asked_for.name:
            return _read_table(sheet, header, asked_for)
        # Unless the file is named after the table, most headings must match: `area` and `start` are common
        # words.
        if best is named or (not named and 2 * _count_matching_columns(best, names) > len(names)):
            return _read_table(sheet, header, best)
    return None


def unrecognised_sheet_error(sheet: Sheet) -> InputError:
    """The error for a sheet that no reader knows: the columns it lacks, if it is nearly a table."""
    source = sheet.source
    expected = source.table or table_named(source.name)
    candidates = [
        (table, header)
        for header in sheet.headers()
        for table in ([expected] if expected else TABLES.values())
    ]
    if not candidates:
        return source.error("empty_file", "is empty")
    table, header = max(candidates, key=lambda pair: _count_matching_columns(pair[0], set(pair[1].names)))
    names = set(header.names)
    if not expected and _count_matching_columns(table, names) < max(3, len(names) / 2):
        return source.error("unknown_format", "is not a table of a case, nor any other format that is known")
    missing = _missing_columns(table, names, sheet)
    found = printable(", ".join(header.cells))
    return source.error(
        "missing_column",
        f"is missing, and {table.name} needs it; the header has: {found}",
        header.row,
        ", ".join(missing),
    )


def _count_matching_columns(table: Table, names: set[str]) -> int:
    return sum(name_key(name) in names for name in table.schema)


def _columns_from_options(table: Table, sheet: Sheet) -> dict[str, object]:
    if table.name != READINGS.name:
        return {}
    return sheet.source.options.model_dump(include={"meter", "minutes"}, exclude_none=True)


def _missing_columns(table: Table, names: set[str], sheet: Sheet) -> list[str]:
    names = names | _columns_from_options(table, sheet).keys()
    return [one.name for one in table.columns if not one.optional and name_key(one.name) not in names]


def _read_table(sheet: Sheet, header: Header, table: Table) -> Drafts:
    positions = {name: header.find(name_key(name)) for name in table.schema}
    absent = [name for name, position in positions.items() if position is None]
    rows = clean_rows(sheet, header, sheet.source.layout_of(table))
    if rows is None:
        rows = sheet.columns(header, positions)
    if table.name == READINGS.name:
        rows = _with_sources(rows, sheet, header)
    for position, cell in enumerate(header.cells):
        if cell and position not in positions.values():
            message = f"{quoted(cell)} is not a column of {table.name} and is ignored"
            sheet.source.note("unknown_column", message + did_you_mean(cell.lower(), absent), header.row)
    for name, value in _columns_from_options(table, sheet).items():
        if name in absent:
            rows = rows.with_columns(pl.lit(str(value)).alias(name))
    return Drafts(table.name, {table.name: rows})


def _with_sources(readings: pl.DataFrame, sheet: Sheet, header: Header) -> pl.DataFrame:
    """Fill blank sources from the option. A `source` column that names neither source is the sender's own."""
    source = pl.col("source")
    if "source" in readings.columns:
        named = distinct_values(readings["source"]).to_frame().filter(~is_blank(source))["source"]
        if named.len() and not {UTILITY, TELEMETRY} & set(map(name_key, named)):
            message = f"'source' is ignored, since it holds {quoted(named[0])} and never utility or telemetry"
            sheet.source.note("unknown_column", message, header.row)
            readings = readings.drop("source")
    if (default := sheet.source.options.source) is None:
        return readings
    if "source" not in readings.columns:
        return readings.with_columns(source=pl.lit(default))
    return readings.with_columns(source=pl.when(is_blank(source)).then(pl.lit(default)).otherwise(source))
