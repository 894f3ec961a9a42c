"""From a reader's draft, with columns of text or of values, to the columns and types of a table."""

from decimal import Decimal
from typing import cast

import polars as pl

from capsettle.contracts.columns import MAXIMUM_MAGNITUDE, Column, Kind, RowFormat
from capsettle.formats import limits
from capsettle.formats.cells.distinct import map_distinct, possible_names, unreadable
from capsettle.formats.cells.local_time import read_days, read_times
from capsettle.formats.cells.numbers import read_numbers
from capsettle.formats.cells.words import describe_expected, word_parser
from capsettle.formats.source import REJECTED, Source, is_rejected
from capsettle.validation.reporting import Row, plain_number, quoted

# By table, the column in which a blank is a gap in the data and not a mistake in the file.
MEASURED_COLUMNS = {"readings": "kw", "prices": "lmp"}
_MOST_SPELLINGS = 10_000
_PLAIN_NAME = r"^[0-9A-Za-z]([0-9A-Za-z_./:# -]{0,60}[0-9A-Za-z])?$"


def convert_types(rows: pl.DataFrame, table: RowFormat, source: Source) -> pl.DataFrame:
    given = [column for column in table.columns if column.name in rows.columns]
    texts = [column for column in given if isinstance(rows.schema[column.name], pl.String | pl.Categorical)]
    rows = _convert_numbers(
        rows, [column for column in texts if column.kind in (Kind.NUMBER, Kind.INTEGER)], source
    )
    for column in texts:
        if column.kind is Kind.TEXT:
            rows = _convert_names(rows, column, source)
        elif column.kind is Kind.DAY:
            rows = read_days(rows, column.name, source)
        elif column.kind in (Kind.AREA, Kind.CHOICE, Kind.FLAG, Kind.DELIVERY_YEAR):
            rows = _convert_words(rows, column, source)
    for column in texts:
        if column.kind is Kind.TIME:
            rows = read_times(rows, column.name, source, _series_columns(rows, table, column))
    rows = _reject_blanks(rows, table, given, source)
    for column in given:
        if column.kind in (Kind.NUMBER, Kind.INTEGER):
            rows = _check_range(rows, column, source)
    return table.conform(rows).hstack(rows.select(name for name in ("row", REJECTED) if name in rows.columns))


def _series_columns(rows: pl.DataFrame, table: RowFormat, column: Column) -> list[str] | None:
    """The columns that identify one time series, whose order can resolve autumn's repeated hour."""
    if table.name not in MEASURED_COLUMNS or column.name != "start":
        return None
    return [name for name in (*table.key, "version", "source") if name != "start" and name in rows.columns]


def _reject_blanks(rows: pl.DataFrame, table: RowFormat, given: list[Column], source: Source) -> pl.DataFrame:
    """Unreadable cells have already been rejected, so any other null was a blank."""
    for column in given:
        if (
            not column.optional
            and column.name != MEASURED_COLUMNS.get(table.name)
            and rows[column.name].has_nulls()
        ):
            blank = pl.col(column.name).is_null() & ~is_rejected(rows)
            rows = source.reject(rows, blank, "blank", column.name, "is blank, and a value is needed")
    return rows


def _convert_numbers(rows: pl.DataFrame, columns: list[Column], source: Source) -> pl.DataFrame:
    for column in columns:
        if column.kind is Kind.INTEGER:
            whole = rows[column.name].cast(pl.Int64, strict=False)
            if whole.null_count() == rows[column.name].null_count():
                rows = rows.with_columns(whole)
    return read_numbers(rows, [one.name for one in columns if rows.schema[one.name] == pl.String], source)


def _convert_names(rows: pl.DataFrame, column: Column, source: Source) -> pl.DataFrame:
    def tidy(texts: pl.Series) -> pl.Series:
        # Undo ="007" and '-A, which keep a spreadsheet from taking a name for a number or a formula.
        names = texts.str.normalize("NFC").str.strip_chars()
        names = names.str.replace(r'^="(.*)"$', "$1").str.replace(r"^'('*[=+@-])", "$1")
        return names.replace("", None)

    name, cell = column.name, pl.col(column.name)
    distinct = possible_names(rows[name])
    if distinct.str.contains(_PLAIN_NAME).all():
        return rows
    rows = rows.with_columns(cell.cast(pl.String))
    if not (tidied := tidy(distinct)).equals(distinct):
        rows = rows.with_columns(map_distinct(rows[name], tidy))
    causes = {
        f"is longer than {limits.NAME_LENGTH} characters": cell.str.len_chars() > limits.NAME_LENGTH,
        "holds a control character": cell.str.contains(r"\p{Cc}"),
        "was rounded by a spreadsheet; format the column as text": cell.str.contains(r"^\d[.,]\d+E\+\d+$"),
    }
    found = tidied.to_frame().select(**{cause: wrong.any() for cause, wrong in causes.items()}).row(0)
    for (cause, wrong), is_found in zip(causes.items(), found, strict=True):
        if is_found:
            rows = source.reject(
                rows,
                wrong & ~is_rejected(rows),
                "bad_name",
                name,
                lambda row, cause=cause: f"{quoted(row[name] or '')} {cause}",  # type: ignore[misc]
            )
    return rows


def _convert_words(rows: pl.DataFrame, column: Column, source: Source) -> pl.DataFrame:
    parse, name = word_parser(column), column.name

    def parse_all(texts: pl.Series) -> pl.Series:
        if len(texts) > _MOST_SPELLINGS:
            raise source.error("bad_value", f"should hold {describe_expected(column, '')}", column=name)
        return pl.Series([parse(text) for text in texts], dtype=column.dtype)

    def message(row: Row) -> str:
        return f"{quoted(row[name])} is not {describe_expected(column, row[name])}"

    values = map_distinct(rows[name], parse_all)
    code = "unknown_area" if column.kind is Kind.AREA else "bad_value"
    return source.reject(rows, unreadable(rows[name], values), code, name, message).with_columns(values)


def _check_range(rows: pl.DataFrame, column: Column, source: Source) -> pl.DataFrame:
    name, value = column.name, pl.col(column.name)
    low = -MAXIMUM_MAGNITUDE if column.minimum is None else column.minimum
    high = MAXIMUM_MAGNITUDE if column.maximum is None else column.maximum
    least, most = cast(Decimal | None, rows[name].min()), cast(Decimal | None, rows[name].max())
    if least is None or most is None or (least == most and least in column.choices):
        return rows
    has_right_type = column.kind is Kind.NUMBER or rows.schema[name].is_integer()
    if has_right_type and not column.choices and low <= least and most <= high:
        return rows
    wrong, wanted = (value < low) | (value > high), f"from {low:,} to {high:,}"
    if column.choices:
        wrong = pl.all_horizontal(value != choice for choice in column.choices)
        wanted = f"one of {', '.join(map(str, column.choices))}"
    elif column.kind is Kind.INTEGER and not rows.schema[name].is_integer():
        wrong, wanted = wrong | (value != value.floor()), f"a whole number {wanted}"

    def message(row: Row) -> str:
        return f"{plain_number(row[name])} must be {wanted}"

    return source.reject(rows, wrong, "out_of_range", name, message)
