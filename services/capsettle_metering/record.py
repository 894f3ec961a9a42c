"""Reading and writing the readings table. A row is never changed: a correction is another row."""

from collections.abc import Collection
from datetime import datetime

import polars as pl

from capsettle.contracts.messages.metering import VERSIONED_READINGS
from capsettle.rules.calendar import hour_of
from capsettle.runtime.transaction import Transaction

KEY = ["meter", "start", "minutes"]
STORED = pl.Schema({**VERSIONED_READINGS, "ordinal": pl.Int64()})


def write(tx: Transaction, rows: pl.DataFrame) -> None:
    """In the key's order, so that two writers cannot wait for each other."""
    stored = rows.select(*STORED, hour=hour_of(pl.col("start")))
    tx.copy("readings", stored.sort("hour", *KEY, "ordinal"))


def read(
    tx: Transaction,
    hours: Collection[datetime],
    meters: pl.Series | None = None,
    starts: tuple[datetime, datetime] | None = None,
    limit: int | None = None,
) -> pl.DataFrame:
    """`STORED`: every version in these hours. `starts` gives the first and the last that are wanted."""
    sql = f"SELECT {', '.join(STORED)} FROM readings WHERE hour = ANY(%(hours)s)"
    if meters is not None:
        sql += " AND meter = ANY(%(meters)s)"
    if starts is not None:
        sql += " AND start BETWEEN %(first)s AND %(last)s"
    first, last = starts or (None, None)
    names = None if meters is None else meters.to_list()
    return tx.frame(
        f"{sql} LIMIT %(limit)s", STORED, hours=list(hours), meters=names, first=first, last=last, limit=limit
    )


def earlier_rows(tx: Transaction, rows: pl.DataFrame) -> pl.DataFrame:
    """What is held under these rows' keys."""
    found = [STORED.to_frame()]
    for _, of_day in rows.group_by(pl.col("start").dt.date()):
        hours = of_day.select(hour_of(pl.col("start")).unique())["start"].to_list()
        starts = of_day.select(pl.col("start").min(), last=pl.col("start").max()).row(0)
        found.append(read(tx, hours, of_day["meter"].unique(), starts).join(of_day, on=KEY, how="semi"))
    return pl.concat(found)


def hours_with_readings(
    tx: Transaction, hours: Collection[datetime], meters: list[str] | None
) -> list[datetime]:
    of_meters = "" if meters is None else "AND meter = ANY(:meters)"
    sql = f"""SELECT wanted FROM unnest(CAST(:hours AS timestamptz[])) AS wanted,
        LATERAL (SELECT FROM readings WHERE hour = wanted AND hour = ANY(:hours) {of_meters}
            LIMIT 1) AS found ORDER BY wanted"""
    return list(tx.execute(sql, hours=list(hours), meters=meters).scalars())
