"""Reading a sheet of unknown layout, given the user's mapping from our fields to its headings."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import polars as pl

from capsettle.contracts.columns import Column, Kind, RowFormat
from capsettle.contracts.findings import Finding, InputError
from capsettle.formats.cells.distinct import map_distinct, unreadable
from capsettle.formats.cells.times import parse_times
from capsettle.formats.decoders.delimited import text_sheet
from capsettle.formats.decoders.sheet import Header, Sheet, name_key
from capsettle.formats.decoders.text import as_utf8
from capsettle.formats.decoders.workbook import workbook_sheets
from capsettle.formats.rows.types import convert_types
from capsettle.formats.source import Source
from capsettle.rules.exact import whole_cents
from capsettle.validation.reporting import quoted

_MOST_DOLLARS = 10**12
_HEADING_ALIASES = {
    "participant": ("seller",),
    "start": ("datetimebeginningutc", "datetimebeginningept", "intervalbeginning", "intervalending"),
}
_UNSUPPORTED_SIGNATURES = (b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b", b"<")
_MONTHS = {
    r"^(\d{4})[-/.]?(\d{1,2})$": "${1}-${2}-01",
    r"^(\d{1,2})[-/.](\d{4})$": "${2}-${1}-01",
    r"^([A-Za-z]{3})[A-Za-z]*\.?[-, ]+(\d{4}|\d{2})$": "1-${1}-${2}",
}

MissingFields = Callable[[Collection[str]], list[str]]


class _Candidate(NamedTuple):
    sheet: Sheet
    header: Header
    positions: dict[str, list[int]]


def parse_pairs(given: Iterable[str], form: str) -> dict[str, str]:
    """Options written `NAME=VALUE`; `form` names the option and its two parts."""
    found = [[part.strip() for part in each.split("=", 1)] for each in given]
    if any(len(parts) != 2 or not all(parts) for parts in found):
        raise InputError([Finding(code="bad_option", message=f"write it as {form}")])
    return {parts[0]: parts[1] for parts in found}


def money_column(name: str, *, optional: bool = False) -> Column:
    return Column(name, Kind.NUMBER, optional, minimum=-_MOST_DOLLARS, maximum=_MOST_DOLLARS)


def in_cents(name: str) -> pl.Expr:
    return whole_cents(pl.col(name) * 100).alias(f"{name}_cents")


def read_mapped_cells(
    data: bytes,
    source: Source,
    fields: Collection[str],
    mapping: Mapping[str, str],
    missing_fields: MissingFields,
) -> tuple[pl.DataFrame, Source]:
    """The text of each field that has a heading, with `row`; and the source to use for typing it.

    `missing_fields` takes the fields found and returns those still needed. `sheet=NAME` in the mapping picks
    a workbook's sheet.
    """
    if unknown := mapping.keys() - {*fields, "sheet"}:
        raise source.error(
            "bad_option", f"has no field {quoted(min(unknown))}; a field is one of {', '.join(fields)}"
        )
    headings = {name: heading for name, heading in mapping.items() if name != "sheet"}

    def absent(found: Collection[str]) -> list[str]:
        return [heading for name, heading in headings.items() if name not in found] or missing_fields(found)

    def rank(candidate: _Candidate) -> tuple[bool, int, int]:
        return not absent(candidate.positions), len(candidate.positions), len(candidate.header.cells)

    best = []  # The likeliest header of each sheet.
    for sheet in _sheets(data, source, mapping.get("sheet")):
        candidates = [
            _Candidate(sheet, header, _positions(header, fields, headings)) for header in sheet.headers()
        ]
        if candidates:
            best.append(max(candidates, key=rank))
    if not best:
        raise source.error("empty_file", "is empty")
    fitting = [each for each in best if not absent(each.positions)]
    if len(fitting) > 1:
        names = ", ".join(each.sheet.source.name.removeprefix(f"{source.name}/") for each in fitting)
        raise source.error("many_sheets", f"has such rows on several sheets ({names}); map sheet=NAME")
    if not fitting:
        sheet, header, found = max(best, key=lambda each: len(each.positions))
        titles = ", ".join(quoted(cell) for cell in header.cells if cell)
        message = f"is missing; map a field to its heading as FIELD=HEADING. The headings are {titles}"
        raise sheet.source.error("missing_column", message, header.row, ", ".join(absent(found)))
    return select_cells(*fitting[0])


def _sheets(data: bytes, source: Source, wanted: str | None) -> list[Sheet]:
    if data.startswith(_UNSUPPORTED_SIGNATURES):
        raise source.error("unknown_format", "is not CSV or XLSX; save it as one of those")
    if not data.startswith(b"PK\x03\x04"):
        return [text_sheet(as_utf8(data, source), source)]
    sheets = workbook_sheets(data, source)
    if wanted is None or len(sheets) == 1:
        return sheets
    if named := [one for one in sheets if name_key(one.source.name) == name_key(source.name + wanted)]:
        return named
    raise source.error("bad_option", f"has no sheet named {quoted(wanted)}")


def _positions(header: Header, fields: Collection[str], headings: Mapping[str, str]) -> dict[str, list[int]]:
    """Each field's columns: it may span several, as `Date+Time`. A mapped heading serves no other field."""
    found: dict[str, list[int]] = {}
    for name, heading in headings.items():
        for parts in ([heading], heading.split("+")):
            positions = [at for part in parts if (at := header.find(name_key(part))) is not None]
            if len(positions) == len(parts):
                found.setdefault(name, positions)
    taken = {at for positions in found.values() for at in positions}
    for name in fields:
        at = header.find(name_key(name), *_HEADING_ALIASES.get(name, ()))
        if name not in headings and at is not None and at not in taken:
            found[name] = [at]
    return found


def select_cells(sheet: Sheet, header: Header, found: dict[str, list[int]]) -> tuple[pl.DataFrame, Source]:
    parts = {f"{name}.{n}": at for name, positions in found.items() for n, at in enumerate(positions)}
    titles = {name: "+".join(header.cells[at] for at in positions) for name, positions in found.items()}
    rows = sheet.columns(header, parts).with_columns(
        *(pl.concat_str(pl.col(rf"^{name}\.\d+$"), separator=" ").alias(name) for name in found),
        *(pl.lit(title).alias(f"_{name}_heading") for name, title in titles.items()),
    )
    if len(found.get("start", ())) > 1:  # a workbook adds midnight to a date
        rows = rows.with_columns(pl.col("start").str.replace(" 00:00:00 ", " "))
    return rows.drop(parts), _with_options_from_heading(sheet.source, titles.get("start", ""))


def _with_options_from_heading(source: Source, heading: str) -> Source:
    """Take `UTC` or `Ending` in the time's heading as its zone or stamps, unless an option gives them."""
    words, options = set(re.findall("[a-z]+", heading.lower())), source.options
    if options.zone is None and words & {"utc", "gmt"}:
        options = options.model_copy(update={"zone": "UTC"})
    if options.stamps is None and words & {"end", "ending"}:
        options = options.model_copy(update={"stamps": "end"})
        source.note("assumed_stamps", "is taken as the end of each interval", column=heading)
    return replace(source, options=options)


def convert_cells(cells: pl.DataFrame, columns: Iterable[Column], source: Source) -> pl.DataFrame:
    """Type the columns that are present, reading `…_month` as months. Any bad cell raises `InputError`."""
    given = tuple(column for column in columns if column.name in cells.columns)
    for column in given:
        if column.name.endswith("_month"):
            cells = _read_months(cells, column.name, source)
    rows = convert_types(cells, RowFormat("sheet", key=(), columns=given), source)
    raise_if_rejected(source)
    return rows.select(*(column.name for column in given), "row")


def raise_if_rejected(source: Source) -> None:
    if source.rejected:
        raise InputError(sorted(source.rejected, key=lambda finding: finding.row or 0))


def _read_months(cells: pl.DataFrame, name: str, source: Source) -> pl.DataFrame:
    def parse(texts: pl.Series) -> pl.Series:
        # 01/11/2028 is more likely the first of November than a day in January, but it could be either.
        texts = texts.str.strip_chars().str.replace(r"^0?1[-/](0?[2-9]|1[0-2])[-/]\d.*", "ambiguous")
        for pattern, as_day in _MONTHS.items():
            texts = texts.str.replace(pattern, as_day)
        return parse_times(texts).struct["wall"].dt.date().dt.month_start()

    months = map_distinct(cells[name], parse)
    return source.reject(
        cells,
        unreadable(cells[name], months),
        "bad_date",
        name,
        lambda row: f"{quoted(row[name])} is not plainly a month; write it as 2028-10",
    ).with_columns(months)


def as_fractions(cells: pl.DataFrame) -> pl.DataFrame:
    """Write a percentage such as 85.5% as 85.5e-2, which parses exactly."""
    return cells.with_columns(pl.col("^balancing_ratio$").str.replace(r"^\s*([\d.,]+)\s*%\s*$", "${1}e-2"))


def on_intervals(rows: pl.DataFrame, source: Source, length: timedelta) -> pl.DataFrame:
    start = pl.col("start")
    message = f"is not on a {length // timedelta(minutes=1)}-minute mark"
    source.reject(rows, start != start.dt.truncate(length), "bad_time", "start", message)
    raise_if_rejected(source)
    return rows.with_columns(start - length) if source.options.stamps == "end" else rows
