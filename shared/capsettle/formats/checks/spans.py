"""Spans run forwards, and a resource's operations do not overlap."""

from collections.abc import Iterator

import polars as pl

from capsettle.contracts.columns import Table
from capsettle.contracts.findings import Finding
from capsettle.formats.source import Row, Source, findings_about, plain_time
from capsettle.rules.case import Case

# Each five minutes of an event is a row in memory, so a slip in the year must not get that far.
LONGEST_EVENT_DAYS = 366


def rows(rows: pl.DataFrame, table: Table, source: Source) -> pl.DataFrame:
    for first, last in (("start", "end"), ("first_day", "last_day")):
        if first in table.schema and last in table.schema:
            rows = source.reject(rows, pl.col(last) < pl.col(first), "backwards", last, f"is before {first}")
    if table.name in ("actions", "dispatches"):
        too_long = (pl.col("end") - pl.col("start")).dt.total_days() > LONGEST_EVENT_DAYS
        rows = source.reject(rows, too_long, "too_long", "end", "is more than a year after start")
    return rows


def errors(case: Case) -> Iterator[Finding]:
    def message(row: Row) -> str:
        other = f"row {row['_other']}" if row["_other"] else "another row"
        return f"{row['resource']} at {plain_time(row['start'])} overlaps {other} of its operations"

    place = pl.col("row") if "row" in case.operations.columns else pl.lit(None, pl.Int64)
    ordered = case.operations.with_columns(_other=place).sort("resource", "start")
    follows = pl.col("resource") == pl.col("resource").shift()
    overlapping = ordered.with_columns(pl.col("_other").shift()).filter(
        follows & (pl.col("start") < pl.col("end").shift())
    )
    yield from findings_about(overlapping, "overlapping_operations", "start", message)
