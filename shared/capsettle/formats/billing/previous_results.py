"""A folder of our own earlier results, read back as what the bills of that time rested on."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from capsettle.contracts.columns import Column, Kind
from capsettle.formats.billing.column_mapping import in_cents, mapped_cells, money, typed_rows
from capsettle.formats.recognition import file_bytes
from capsettle.formats.source import Source
from capsettle.rules.assess.assessment import MW_COLUMNS
from capsettle.rules.billing.corrections import Basis, billed_performance
from capsettle.rules.capacity.workings import WORKINGS

_DOLLARS = ("amount", "charge", "credit", "change")
_OPTIONAL = ("participant", "resource", "start", "adjusts_month")
_AS_WRITTEN = ("formula", "flags", "quantity", "before", "after")


def read_results(path: Path, names: Sequence[str]) -> pl.DataFrame:
    """These columns of a result file, typed by their names. Dollars become cents."""
    source = Source(str(path))
    cells, source = mapped_cells(
        file_bytes(path), source, names, {}, lambda found: sorted({*names} - {*found})
    )
    rows = typed_rows(cells, (_column(name) for name in names if name not in _AS_WRITTEN), source)
    texts = cells.select(name for name in names if name in _AS_WRITTEN).select(pl.all().str.strip_prefix("'"))
    return rows.with_columns(texts).select(in_cents(name) if name in _DOLLARS else name for name in names)


def _column(name: str) -> Column:
    if name in _DOLLARS:
        return money(name)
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
    row = ("start", "kind", "resource", "seller", "flags", *MW_COLUMNS, "charge", "credit")
    performance = read_results(folder / "performance.csv", row)
    intervals = read_results(folder / "intervals.csv", ("start", "kind", "balancing_ratio"))
    run, daily = (
        ("line", "participant", "resource", "first_day", "last_day", "formula", "amount"),
        folder / "capacity.csv",
    )
    return Basis(
        read_results(folder / "bills.csv", ("bill_month", "event_month", "participant", "line", "amount")),
        billed_performance(performance, intervals),
        read_results(daily, run) if daily.is_file() else WORKINGS.to_frame(),
    )
