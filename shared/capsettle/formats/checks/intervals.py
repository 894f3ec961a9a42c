"""Readings, prices and published figures sit on their intervals, and a blank one is missing."""

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.formats.source import Row, Source, is_rejected, plain_time
from capsettle.formats.typed import MEASURED
from capsettle.rules.frames.runs import without_long_runs

# Loggers stamp a little late.
LATE_SECONDS = 30
_MICROSECONDS = 10**6


def rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    if table.name in MEASURED:
        rows = _without_missing(rows, MEASURED[table.name], source)
    if table.name in (*MEASURED, "published"):
        rows = _aligned(rows, source)
    return rows


def _without_missing(rows: pl.DataFrame, column: str, source: Source) -> pl.DataFrame:
    if not rows[column].has_nulls():
        return rows
    missing = pl.col(column).is_null() & ~is_rejected(rows)
    if "comparison_kw" in rows.columns:
        # A blank correction withdraws the reading before it, so it has to stay.
        missing &= pl.col("comparison_kw").is_null() & (pl.col("version").fill_null(1) <= 1)
    name = rows.columns[0]
    blanks = rows.filter(missing).group_by(name, maintain_order=True)

    def message(row: Row) -> str:
        count = "1 value is" if row["len"] == 1 else f"{row['len']:,} values are"
        return f"{count} missing for {row[name]} (not zero), from {plain_time(row['start'])}"

    source.note_rows(blanks.agg(pl.col("row", "start").first(), pl.len()), "missing_value", column, message)
    kept = rows.filter(~missing)
    source.dropped["blank"] += rows.height - kept.height
    return kept


def _aligned(rows: pl.DataFrame, source: Source) -> pl.DataFrame:
    minutes = pl.col("minutes") if "minutes" in rows.columns else pl.lit(5)
    past = pl.col("start").dt.epoch("us") % (minutes * (60 * _MICROSECONDS))
    times = rows
    if "minutes" in rows.columns and (lengths := without_long_runs(rows["minutes"])).len() == 1:
        times = without_long_runs(rows["start"]).to_frame().join(lengths.to_frame(), how="cross")
    if not times.select((past != 0).any()).item():
        return rows

    def message(row: Row) -> str:
        return f"{plain_time(row['start'])} is not the start of a {row.get('minutes', 5)}-minute interval"

    is_near = past < LATE_SECONDS * _MICROSECONDS
    rows = source.reject(rows, ~is_near & ~is_rejected(rows), "misaligned", "start", message)
    return rows.with_columns(pl.col("start").dt.truncate("1m"))
