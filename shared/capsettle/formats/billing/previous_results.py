"""Reading back a folder of our own results, to show what has changed since bills were based on it."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from capsettle.contracts.columns import Column, Kind
from capsettle.formats.column_mapping import convert_cells, in_cents, money_column, read_mapped_cells
from capsettle.formats.recognition import file_bytes
from capsettle.formats.source import Source
from capsettle.rules.assess.assessment import MW_COLUMNS
from capsettle.rules.billing.corrections import Basis, billed_performance
from capsettle.rules.capacity.workings import WORKINGS

_DOLLARS = ("amount", "charge", "credit", "change")
_OPTIONAL = ("participant", "resource", "start", "adjusts_month")
_UNPARSED = ("formula", "flags", "quantity", "before", "after", "detail")


def read_results(path: Path, names: Sequence[str]) -> pl.DataFrame:
    """These columns of a result file, typed by their names. Dollars become cents."""
    source = Source(str(path))
    cells, source = read_mapped_cells(
        file_bytes(path), source, names, {}, lambda found: sorted({*names} - {*found})
    )
    rows = convert_cells(cells, (_column(name) for name in names if name not in _UNPARSED), source)
    texts = cells.select(name for name in names if name in _UNPARSED).select(pl.all().str.strip_prefix("'"))
    return rows.with_columns(texts).select(in_cents(name) if name in _DOLLARS else name for name in names)


def _column(name: str) -> Column:
    if name in _DOLLARS:
        return money_column(name)
    endings = {
        "start": Kind.TIME,
        "_month": Kind.DAY,
        "_day": Kind.DAY,
        "_mw": Kind.NUMBER,
        "_ratio": Kind.NUMBER,
    }
    kind = next((kind for ending, kind in endings.items() if name.endswith(ending)), Kind.TEXT)
    return Column(name, kind, optional=name in _OPTIONAL)


def read_basis(folder: Path) -> Basis:
    """From what `settle` or `replay` wrote."""
    if not (folder / "bills.csv").is_file():
        raise Source(str(folder)).error("no_results", "is not a folder of results: it has no bills.csv")
    performance_columns = ("start", "kind", "resource", "seller", "flags", *MW_COLUMNS, "charge", "credit")
    performance = read_results(folder / "performance.csv", performance_columns)
    intervals = read_results(folder / "intervals.csv", ("start", "kind", "balancing_ratio"))
    daily = folder / "capacity.csv"
    daily_columns = ("line", "participant", "resource", "first_day", "last_day", "formula", "amount")
    return Basis(
        read_results(folder / "bills.csv", ("bill_month", "event_month", "participant", "line", "amount")),
        billed_performance(performance, intervals),
        read_results(daily, daily_columns) if daily.is_file() else WORKINGS.to_frame(),
    )
