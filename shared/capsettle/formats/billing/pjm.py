"""PJM's billed amounts, from any sheet."""

import re
from collections.abc import Collection, Mapping
from typing import Literal

import polars as pl

from capsettle.contracts.columns import Column, Kind
from capsettle.formats.cells.distinct import is_blank
from capsettle.formats.column_mapping import (
    as_fractions,
    convert_cells,
    in_cents,
    money_column,
    on_intervals,
    read_mapped_cells,
)
from capsettle.formats.decoders.sheet import name_key
from capsettle.formats.source import Source
from capsettle.rules.bill_lines import PARTICIPANT_LINES
from capsettle.rules.calendar import INTERVAL
from capsettle.rules.explain.reconciliation import COMPARED, IS_CREDIT, NET, SIDES
from capsettle.rules.kinds import NON_PAI, PAI, TEST
from capsettle.validation.reporting import quoted

Negative = Literal["credits", "charges"]

_COMMON = (Column("participant", Kind.TEXT), Column("line", Kind.TEXT), money_column("amount"))
_BY_MONTH = (Column("bill_month", Kind.DAY), Column("event_month", Kind.DAY), *_COMMON)
_BY_INTERVAL = (
    Column("start", Kind.TIME),
    Column("resource", Kind.TEXT),
    Column("kind", Kind.CHOICE, choices=(PAI, NON_PAI, TEST)),
    *_COMMON,
    *(money_column(side, optional=True) for side in SIDES),
    *(Column(name, Kind.NUMBER, optional=True) for name in COMPARED),
)
FIELDS = tuple(dict.fromkeys(column.name for column in (*_BY_MONTH, *_BY_INTERVAL)))
_TOTAL = r"(?i)^\s*((grand|sub|net)[- ]?)?totals?\b"


def read_billed(
    data: bytes,
    source: Source,
    columns: Mapping[str, str],
    lines: Mapping[str, str],
    negative: Negative | None,
) -> pl.DataFrame:
    """Rows for `reconcile`, with every amount positive in its line's direction. Findings go to the source."""
    cells, source = read_mapped_cells(data, source, FIELDS, columns, _missing_fields)
    by_interval = "start" in cells.columns
    cells = as_fractions(_without_totals(cells, source))
    for side in (side for side in SIDES if side in cells.columns and by_interval):
        is_unknown = is_blank(pl.col(side)) & pl.col(side).str.contains("[A-Za-z]")
        cells = source.reject(
            cells, is_unknown, "bad_number", side, "is unknown; only a blank or a dash is $0"
        )
    rows = convert_cells(cells, _BY_INTERVAL if by_interval else _BY_MONTH, source)
    if rows.is_empty():
        raise source.error("empty_file", "has no rows under its headings")
    if by_interval:
        if source.options.minutes not in (None, 5):
            raise source.error("bad_option", "is compared by five-minute interval, so minutes can only be 5")
        rows = on_intervals(rows, source, INTERVAL)
    rows = _by_line(rows, source, lines)

    amount = pl.col("amount_cents")
    credits = rows.filter(IS_CREDIT, amount != 0)["amount_cents"]
    if negative is None and len(credits) and (credits < 0).all():
        source.note(
            "negative_credits",
            "has only negative credits; if that is how it shows a credit, give `negative` as credits",
        )
    is_flipped = {None: pl.lit(False), "credits": IS_CREDIT, "charges": ~IS_CREDIT}[negative]
    return rows.with_columns(pl.when(is_flipped).then(-amount).otherwise(amount))


def _missing_fields(found: Collection[str]) -> list[str]:
    needs = [("line",), ("amount",), ("bill_month", "event_month")]
    if "start" in found or ({"resource", *SIDES, *COMPARED} & {*found} and "line" not in found):
        needs = [("start",), ("resource",), ("amount", *SIDES)]
    return [" or ".join(names) for names in needs if not set(names) & set(found)]


def _without_totals(cells: pl.DataFrame, source: Source) -> pl.DataFrame:
    """Drop rows of totals. A name may begin with Total too, so a name counts only if the row has no time."""
    texts = [
        name
        for name in ("start", "bill_month", "event_month", "line", "resource", "participant")
        if name in cells.columns
    ]
    says_total = pl.any_horizontal(pl.col(texts).str.contains(_TOTAL))
    is_total = pl.col(texts[0]).str.contains(_TOTAL) | (is_blank(pl.col(texts[0])) & says_total)
    if "line" in texts:
        is_total |= pl.col("line").str.contains(_TOTAL)
    return source.leave_out(cells, is_total, "total_row", None, "is a total and is left out")


def _by_line(rows: pl.DataFrame, source: Source, lines: Mapping[str, str]) -> pl.DataFrame:
    if sides := [side for side in SIDES if side in rows.columns]:
        plain = rows.drop("amount", "line", *sides, strict=False)
        return pl.concat(
            plain.with_columns(
                line=pl.lit(side), amount_cents=rows.select(in_cents(side).fill_null(0)).to_series()
            )
            for side in sides
        )
    rows = rows.with_columns(in_cents("amount")).drop("amount")
    if "line" not in rows.columns:
        return rows.with_columns(line=pl.lit(NET))
    known = {name_key(line): line for line in PARTICIPANT_LINES}
    if wrong := [line for line in lines.values() if name_key(line) not in known]:
        raise source.error(
            "bad_option",
            f"{quoted(wrong[0])} is no line of ours; a line is one of {', '.join(PARTICIPANT_LINES)}",
        )
    known |= {name_key(theirs): known[name_key(ours)] for theirs, ours in lines.items()}

    def ours(name: str) -> str:
        """PJM numbers its lines, and may put a name in the plural."""
        bare = re.sub(r"^\d+|s$", "", name_key(name))
        if found := known.get(name_key(name)) or known.get(bare):
            return found
        source.note(
            "unknown_line", f"{quoted(name)} is no line of ours; if it should be, map it as THEIRS=OURS"
        )
        return name

    return rows.with_columns(
        pl.col("line").replace({name: ours(name) for name in rows["line"].unique().sort()})
    )
