"""The tables of a case folder, known by their columns."""

from pathlib import PurePath

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import InputError
from capsettle.contracts.tables import TABLES
from capsettle.formats.cells.words import suggestion
from capsettle.formats.decoders.sheet import Header, Sheet, squash
from capsettle.formats.readers import Drafts
from capsettle.formats.readers.clean_table import clean_rows
from capsettle.validation.reporting import printable, quoted


def table_named(file_name: str) -> Table | None:
    """The table that a file's name promises, as `Readings.csv` does."""
    stem = squash(PurePath(file_name).stem)
    return next((table for name, table in TABLES.items() if squash(name) == stem), None)


def read(sheet: Sheet) -> Drafts | None:
    named, asked_for = table_named(sheet.source.name), sheet.source.table
    for header in sheet.headers():
        names = set(header.names) - {""}
        fits = [
            table
            for table in filter(None, [named, asked_for, *TABLES.values()])
            if not _lacking(table, names, sheet)
        ]
        if not fits:
            continue
        best = named if named in fits else max(fits, key=lambda table: _shared(table, names))
        if asked_for and best.name == asked_for.name:
            return _drafts(sheet, header, asked_for)
        # Without a name to go by, a few common words such as `area` and `start` are not enough.
        if best is named or (not named and 2 * _shared(best, names) > len(names)):
            return _drafts(sheet, header, best)
    return None


def why_not(sheet: Sheet) -> InputError:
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
    table, header = max(candidates, key=lambda pair: _shared(pair[0], set(pair[1].names)))
    names = set(header.names)
    if not expected and _shared(table, names) < max(3, len(names) / 2):
        return source.error("unknown_format", "is not a table of a case, nor any other format that is known")
    lacking = _lacking(table, names, sheet)
    found = printable(", ".join(header.cells))
    return source.error(
        "missing_column",
        f"is missing, and {table.name} needs it; the header has: {found}",
        header.row,
        ", ".join(lacking),
    )


def _shared(table: Table, names: set[str]) -> int:
    return sum(squash(name) in names for name in table.schema)


def _from_options(table: Table, sheet: Sheet) -> dict[str, object]:
    if table.name != "readings":
        return {}
    return sheet.source.options.model_dump(include={"meter", "minutes"}, exclude_none=True)


def _lacking(table: Table, names: set[str], sheet: Sheet) -> list[str]:
    names = names | _from_options(table, sheet).keys()
    return [one.name for one in table.columns if not one.optional and squash(one.name) not in names]


def _drafts(sheet: Sheet, header: Header, table: Table) -> Drafts:
    positions = {name: header.find(squash(name)) for name in table.schema}
    absent = [name for name, position in positions.items() if position is None]
    rows = clean_rows(sheet, header, sheet.source.held_as(table))
    if rows is None:
        rows = sheet.columns(header, positions)
    for position, cell in enumerate(header.cells):
        if cell and position not in positions.values():
            message = f"{quoted(cell)} is not a column of {table.name} and is ignored"
            sheet.source.note("unknown_column", message + suggestion(cell.lower(), absent), header.row)
    for name, value in _from_options(table, sheet).items():
        if name in absent:
            rows = rows.with_columns(pl.lit(str(value)).alias(name))
    return Drafts(table.name, {table.name: rows})
