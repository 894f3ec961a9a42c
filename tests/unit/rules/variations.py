"""Worked cases with something changed, for the edges that would be too long or too many as folders."""

import io
from dataclasses import replace
from datetime import datetime, timedelta
from functools import cache

import polars as pl

from capsettle.contracts.columns import Kind
from capsettle.contracts.tables import TABLES
from capsettle.formats.case_folder import read_case
from capsettle.rules.calendar import EASTERN
from tests.support.paths import CASES


@cache
def worked(name):
    return read_case(CASES / name).case


def rows_of(table, text):
    """A table from clean CSV text, with none of the reader's checks."""
    rows = pl.read_csv(io.StringIO("\n".join(map(str.strip, text.strip().splitlines()))), infer_schema=False)
    parsers = {
        Kind.TIME: lambda cell: cell.str.to_datetime("%Y-%m-%dT%H:%M%:z"),
        Kind.DAY: lambda cell: cell.str.to_date(),
        Kind.FLAG: lambda cell: cell == "yes",
    }
    columns = (one for one in TABLES[table].columns if one.name in rows.columns and one.kind in parsers)
    return TABLES[table].conform(rows.with_columns(parsers[one.kind](pl.col(one.name)) for one in columns))


def varied(name, **tables):
    """Each table is replaced by CSV text, or has its columns changed by a dict of values and expressions."""
    case = worked(name)

    def changed(table, change):
        if isinstance(change, str):
            return rows_of(table, change)
        values = {key: one if isinstance(one, pl.Expr) else pl.lit(one) for key, one in change.items()}
        return TABLES[table].conform(getattr(case, table).with_columns(**values))

    return replace(case, **{table: changed(table, change) for table, change in tables.items()})


def totals(results, column):
    """By resource, as floats."""
    return dict(results.performance.group_by("resource").agg(pl.col(column).sum().cast(pl.Float64)).rows())


def long_pai(start, hours):
    first = datetime.fromisoformat(start).replace(tzinfo=EASTERN)
    times = (at.isoformat(timespec="minutes") for at in (first, first + timedelta(hours=hours)))
    return "action,area,start,end\nPerformance Assessment Interval,RTO,{},{}".format(*times)
