"""Tables as CSV and XLSX that a spreadsheet can open safely."""

import io
import re
from collections.abc import Mapping

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding, InputError
from capsettle.rules.calendar import eastern

_SHEET_ROWS = 1_048_575
# Dollars and rounded MW keep their places; an exact quantity loses its trailing zeros.
_FIXED_PLACES = 6
# Written even when blank, since a blank means something: still open, and every lead time.
_ALWAYS_WRITTEN = ("end", "lead_minutes")


def escape_formulas(text: pl.Expr) -> pl.Expr:
    """Text that no spreadsheet takes for a formula: `-A` becomes `'-A`, which reads back as `-A`."""
    return text.str.replace(r"^('*[=+@-]|\s+[=+@-]|[\t\r])", "'$1")


def clean_csv(rows: pl.DataFrame, table: Table) -> str:
    """The table as a case folder has it. An optional column that is all blanks or defaults is left out."""
    rows = table.conform(rows)

    def has_information(name: str, default: object) -> bool:
        return name in _ALWAYS_WRITTEN or bool(rows[name].drop_nulls().ne_missing(default).any())

    names = [one.name for one in table.columns if not one.optional or has_information(one.name, one.default)]
    return to_csv(rows.select(names)).decode()


def to_csv(rows: pl.DataFrame) -> bytes:
    """Any rows, with Eastern times, `yes` and `no`, and text that is never a formula."""
    buffer = io.BytesIO()
    formatted = rows.select(_format_column(rows[name], as_text=True) for name in rows.columns)
    formatted.rename(dict(zip(rows.columns, _escaped_headings(rows), strict=True))).write_csv(buffer)
    return buffer.getvalue()


def as_plain_text(rows: pl.DataFrame) -> pl.DataFrame:
    """Every value as the text that a case folder has for it, but with no guard against formulas."""
    return rows.select(
        column.cast(pl.String)
        if column.dtype in (pl.String, pl.Categorical)
        else _format_column(column, as_text=True).cast(pl.String)
        for column in rows
    )


def to_xlsx(sheets: Mapping[str, pl.DataFrame]) -> bytes:
    """A sheet per frame. Numbers and dates are cells of their type, and text is always text."""
    from xlsxwriter import Workbook  # type: ignore[import-untyped]

    buffer = io.BytesIO()
    plain = {"strings_to_formulas": False, "strings_to_urls": False, "nan_inf_to_errors": True}
    with Workbook(buffer, {**plain, "in_memory": True, "default_date_format": "yyyy-mm-dd"}) as book:
        for name, rows in sheets.items():
            if rows.height > _SHEET_ROWS:
                message = f"{name} has {rows.height:,} rows, more than a worksheet holds; use CSV"
                raise InputError([Finding(code="too_large", message=message)])
            sheet = book.add_worksheet(re.sub(r"[\[\]:*?/\\']", " ", name)[:31])
            # XlsxWriter takes {=…} for an array formula whatever its options say, so write every string as a
            # string.
            sheet.add_write_handler(str, lambda sheet, *cell: sheet.write_string(*cell))
            sheet.write_row(0, 0, rows.columns, book.add_format({"bold": True}))
            formatted = rows.select(_format_column(rows[column], as_text=False) for column in rows.columns)
            for at, values in enumerate(formatted.iter_rows(), 1):
                sheet.write_row(at, 0, values)
            sheet.freeze_panes(1, 0)
            sheet.autofit()
    return buffer.getvalue()


def _escaped_headings(rows: pl.DataFrame) -> list[str]:
    return pl.select(escape_formulas(pl.lit(pl.Series(rows.columns, dtype=pl.String)))).to_series().to_list()


def _format_column(values: pl.Series, *, as_text: bool) -> pl.Expr:
    column, dtype = pl.lit(values), values.dtype
    if isinstance(dtype, pl.Datetime):
        times = values.unique().drop_nulls()
        texts = pl.select(eastern(pl.lit(times)).dt.strftime("%Y-%m-%dT%H:%M:%S%:z")).to_series()
        return column.replace_strict(times, texts, default=None, return_dtype=pl.String)
    if dtype == pl.Boolean:
        return column.replace_strict({True: "yes", False: "no"}, default=None, return_dtype=pl.String)
    if isinstance(dtype, pl.Decimal) and as_text and dtype.scale > _FIXED_PLACES:
        return column.cast(pl.String).str.strip_chars_end("0").str.strip_chars_end(".")
    if isinstance(dtype, pl.List):
        column, dtype = column.cast(pl.List(pl.String)).list.join(" "), pl.String()
    if dtype in (pl.String, pl.Categorical, pl.Enum):
        text = column.cast(pl.String)
        # A negative amount that is already text is a number to a spreadsheet, not a formula.
        is_safe = text.str.contains(r"^-[0-9]+(\.[0-9]+)?$") | (not as_text)
        return pl.when(is_safe).then(text).otherwise(escape_formulas(text))
    return column
