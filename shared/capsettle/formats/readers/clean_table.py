"""The quick way through a table that needs no tolerance: Polars parses it straight into its types."""

import polars as pl

from capsettle.contracts.columns import Kind, Table
from capsettle.formats.cells.times import parse_iso
from capsettle.formats.sheet import Header, Sheet, is_total, may_hold_filler

_NUMBERS = (Kind.NUMBER, Kind.INTEGER)


def clean_rows(sheet: Sheet, header: Header, table: Table) -> pl.DataFrame | None:
    """A draft with its numbers and times typed. None if anything in it is unusual."""
    columns = {column.name: column for column in table.columns}
    data, names = sheet.plain_csv, header.cells
    if (
        data is None
        or len(set(names) & columns.keys()) < len(names)
        or columns[names[0]].kind is not Kind.TEXT
    ):
        return None
    times = [name for name in names if columns[name].kind is Kind.TIME]
    schema = {name: columns[name].dtype if columns[name].kind in _NUMBERS else pl.String() for name in names}
    # Times repeat, so each is held and parsed once.
    schema |= {name: pl.Categorical(pl.Categories.random()) for name in times}
    try:
        rows = pl.read_csv(data, has_header=False, schema=schema, skip_lines=header.row, row_index_name="row")
    except pl.exceptions.PolarsError:
        return None
    if may_hold_filler(rows[names[0]], names[0]) or is_total(rows.tail(1)):
        return None
    return rows.with_columns(
        pl.col("row").cast(pl.Int64) + header.row + 1, *(_instants(rows[name]) for name in times)
    )


def _instants(times: pl.Series) -> pl.Series:
    """Or the text, if it is not all in the clean form."""
    distinct = times.unique().drop_nulls()
    parsed = parse_iso(distinct.cast(pl.String)) if len(distinct) else None
    if parsed is None:
        return times.cast(pl.String)
    codes = distinct.to_physical()
    by_code = parsed.clear(int(codes.max()) + 1).scatter(codes, parsed)  # type: ignore[arg-type]
    return by_code.gather(times.to_physical()).alias(times.name)
