"""Numbers with thousands separators, decimal commas and currency signs, read exactly."""

from collections.abc import Sequence
from typing import Literal

import polars as pl

from capsettle.contracts.columns import MAXIMUM_MAGNITUDE
from capsettle.formats.cells.distinct import map_distinct, unreadable
from capsettle.formats.source import Source
from capsettle.rules.exact import EXACT
from capsettle.validation.reporting import plain_number, quoted

DecimalMark = Literal["point", "comma", "unknown"]

_EXPONENT = r"([eE][+-]?[0-9]{1,3})?$"
_WITH_POINT = r"^[+-]?([0-9]*|[1-9][0-9]{0,2}(,[0-9]{3})+)(\.[0-9]*)?" + _EXPONENT
_WITH_COMMA = r"^[+-]?([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]*)?" + _EXPONENT
_AMBIGUOUS = r"^[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}$"


def read_numbers(rows: pl.DataFrame, names: Sequence[str], source: Source) -> pl.DataFrame:
    """These columns as decimals. They are read together, as one may show what `1,250` means in another."""
    plain = rows.select(pl.col(names).cast(EXACT, strict=False))
    unparsed = [name for name in names if unreadable(rows[name], plain[name]).any()]
    if not names or (not unparsed and source.separator != ";"):
        return rows.with_columns(plain)
    mark = _decimal_mark(pl.concat(rows[name].unique() for name in names), source.separator)
    for name in names:
        values = map_distinct(rows[name], lambda texts: _parse(texts, mark))
        rows = source.reject(
            rows,
            unreadable(rows[name], values),
            "bad_number",
            name,
            lambda row, name=name: _describe_bad_number(row[name]),  # type: ignore[misc]
        ).with_columns(values)
    return rows


def _strip_formatting(text: pl.Expr) -> pl.Expr:
    """Remove dollar signs and the spaces between thousands, and write `(5)` and `5-` as `-5`."""
    grouped = r"([0-9])[\s'\u2019]([0-9]{3})\b"
    return (
        text.str.strip_chars()
        .str.replace(r"^[−–]", "-")
        .str.replace(r"^([(+-]?)\$\s*", "$1")
        .str.replace(r"^\((.*)\)$", "-$1")
        .str.replace(r"^([0-9.,]+)-$", "-$1")
        .str.replace_all(grouped, "$1$2")
        .str.replace_all(grouped, "$1$2")
    )


def _decimal_mark(texts: pl.Series, separator: str | None) -> DecimalMark:
    text = pl.col("text")
    as_point, as_comma = text.str.contains(_WITH_POINT), text.str.contains(_WITH_COMMA)
    points, commas, any_point = (
        pl.select(text=_strip_formatting(pl.lit(texts)))
        .select(
            points=(as_point & ~as_comma).any(),
            commas=(as_comma & ~as_point).any(),
            any_point=(as_point & text.str.contains(".", literal=True)).any(),
        )
        .row(0)
    )
    if separator == ",":
        # Here a decimal comma is more likely a slip, such as 1,25 for 1,250, than a convention.
        return "unknown" if commas and not any_point else "point"
    if points != commas:
        return "point" if points else "comma"
    if separator == ";":
        return "unknown" if any_point else "comma"
    return "unknown" if points else "point"


def _parse(texts: pl.Series, mark: DecimalMark) -> pl.Series:
    text = pl.col("text")
    as_point = pl.when(text.str.contains(_WITH_POINT)).then(text.str.replace_all(",", ""))
    as_comma = pl.when(text.str.contains(_WITH_COMMA)).then(text.str.replace_many([".", ","], ["", "."]))
    unmistakable = pl.when(~text.str.contains(_AMBIGUOUS)).then(pl.coalesce(as_point, as_comma))
    plain = {"point": as_point, "comma": as_comma, "unknown": unmistakable}[mark]
    return (
        pl.select(text=_strip_formatting(pl.lit(texts))).select(plain.cast(EXACT, strict=False)).to_series()
    )


def _describe_bad_number(text: str) -> str:
    if pl.select(_strip_formatting(pl.lit(text)).str.contains(_AMBIGUOUS)).item():
        return (
            f"{quoted(text)} is ambiguous: its mark could be for decimals or for thousands; "
            "write it without a thousands separator, or add a zero to its decimals"
        )
    return f"{quoted(text)} is not a number"


def read_bounded_numbers(rows: pl.DataFrame, source: Source, *names: str) -> pl.DataFrame:
    """As `read_numbers`, but reject any number so large that converting its unit could overflow."""
    rows = read_numbers(rows, names, source)
    for name in names:
        is_huge = pl.col(name).abs() > MAXIMUM_MAGNITUDE
        rows = source.reject(
            rows,
            is_huge,
            "out_of_range",
            name,
            lambda row, name=name: f"{plain_number(row[name])} is too large",  # type: ignore[misc]
        ).with_columns(pl.when(~is_huge).then(name))
    return rows
