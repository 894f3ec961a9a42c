"""PJM's published Balancing Ratios: any sheet with a column of times and a column of ratios."""

import re
from collections.abc import Mapping
from datetime import timedelta

import polars as pl

from capsettle.contracts.columns import Column, Kind
from capsettle.contracts.tables import PUBLISHED
from capsettle.formats.cells.distinct import is_blank
from capsettle.formats.column_mapping import (
    as_fractions,
    convert_cells,
    on_intervals,
    raise_if_rejected,
    read_mapped_cells,
    select_cells,
)
from capsettle.formats.decoders.sheet import Header, Sheet
from capsettle.formats.readers import Drafts
from capsettle.formats.source import Source
from capsettle.rules.calendar import intervals_touched
from capsettle.rules.kinds import PAI

FORMAT = "balancing_ratios"
_START, _RATIO = Column("start", Kind.TIME), Column("balancing_ratio", Kind.NUMBER, minimum=0, maximum=1)
_RATIO_HEADING = re.compile("balancingratio")
_TIME_HEADING = re.compile("date|time|start|beginning|ending|^interval")


def read(sheet: Sheet) -> Drafts | None:
    for header in sheet.headers():
        ratios, times = _find_columns(header, _RATIO_HEADING), _find_columns(header, _TIME_HEADING)
        times = [at for at in times if at not in ratios]
        if not (ratios and times):
            continue
        # PJM's downloads give each time twice, and only the one in UTC is never ambiguous.
        times = [at for at in times if re.search("utc|gmt", header.names[at])] or times
        is_date_and_time = [header.names[at] for at in times] == ["date", "time"]
        if len(ratios) > 1 or (len(times) > 1 and not is_date_and_time):
            message = "has Balancing Ratios, but several columns of ratios or of times; keep one of each"
            raise sheet.source.error("ambiguous_columns", message, header.row)
        cells, source = select_cells(sheet, header, {_START.name: times, _RATIO.name: ratios})
        rows = _by_interval(cells, source).select("row", _START.name, "kind", _RATIO.name)
        return Drafts(FORMAT, {PUBLISHED.name: rows})
    return None


def _find_columns(header: Header, heading: re.Pattern[str]) -> list[int]:
    return [at for at, name in enumerate(header.names) if heading.search(name)]


def read_ratios(
    data: bytes, source: Source, columns: Mapping[str, str], published: pl.DataFrame
) -> pl.DataFrame:
    """`published` rows for a sheet whose headings the user has mapped."""
    fields = (_START.name, _RATIO.name)
    cells, source = read_mapped_cells(
        data, source, fields, columns, lambda found: sorted({*fields} - {*found})
    )
    return PUBLISHED.conform(with_credit_rates(_by_interval(cells, source), published)).sort("start")


def with_credit_rates(ratios: pl.DataFrame, published: pl.DataFrame) -> pl.DataFrame:
    """A sheet of ratios has no credit rates, so each row keeps the one that it has in `published`."""
    rates = published.select(*PUBLISHED.key, "credit_rate")
    rows = ratios.drop("credit_rate", strict=False)
    return rows.join(rates, on=list(PUBLISHED.key), how="left", maintain_order="left")


def _by_interval(cells: pl.DataFrame, source: Source) -> pl.DataFrame:
    cells = source.leave_out(
        cells, is_blank(pl.col(_RATIO.name)), "blank", _RATIO.name, "is blank, and is left out"
    )
    length = timedelta(minutes=max(source.options.minutes or 0, 5))
    rows = on_intervals(convert_cells(as_fractions(cells), (_START, _RATIO), source), source, length)
    if rows.is_empty():
        raise source.error("empty_file", "has no ratio under its headings")
    ratio = pl.col(_RATIO.name)
    message = "differs from an earlier row's for that time, and an interval has one Balancing Ratio"
    source.reject(rows, ratio != ratio.first().over("start"), "conflict", _RATIO.name, message)
    raise_if_rejected(source)
    if not source.options.minutes and rows["start"].n_unique() > 1 and (rows["start"].dt.minute() == 0).all():
        raise source.error(
            "unknown_length",
            "has times only on the hour; give its minutes: 60 if a ratio is an hour's, or else 5",
        )
    spans = rows.unique("start", keep="first").with_columns(end=pl.col("start") + length, kind=pl.lit(PAI))
    return intervals_touched(spans).sort("start")
