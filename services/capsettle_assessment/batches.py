"""Assessment's copy of the readings: whole batches, filed by hour, shard and interval."""

from collections.abc import Collection
from datetime import datetime

import polars as pl

from capsettle.contracts.frames import pack, unpack_all
from capsettle.contracts.messages.metering import VERSIONED_READINGS
from capsettle.rules.calendar import HOUR, Window
from capsettle.runtime.transaction import Transaction

_MOST_BATCHES = 60  # of one hour and shard; meters that report one by one would make thousands
_IS_FINE = pl.col("minutes") <= 5
_INTERVAL = pl.when(_IS_FINE).then(pl.col("start").dt.truncate("5m")).alias("interval")
_INSERT = """INSERT INTO reading_batches (hour, shard, whole_day, start, rows)
    VALUES (%(hour)s, %(shard)s, %(whole_day)s, %(start)s, %(rows)b)"""
_OF_HOUR = "FROM reading_batches WHERE hour = %(hour)s AND shard = ANY(%(shards)s)"


def add(
    tx: Transaction, hour: datetime, shard: int, whole_day: bool, rows: pl.DataFrame
) -> set[datetime | None]:
    """Returns the intervals that the rows lie in, with `None` for readings longer than one."""
    parts = rows.with_columns(_INTERVAL).partition_by("interval", as_dict=True, include_key=False)
    filed = {"hour": hour, "shard": shard, "whole_day": whole_day}
    tx.execute_many(
        _INSERT, [{**filed, "start": start, "rows": pack(part)} for (start,), part in parts.items()]
    )
    return {start for (start,) in parts}


def of_hour(tx: Transaction, hour: datetime, shards: Collection[int]) -> pl.DataFrame:
    return _rows(tx, f"SELECT rows {_OF_HOUR}", hour=hour, shards=list(shards))


def of_intervals(
    tx: Transaction, hour: datetime, shards: Collection[int], starts: Collection[datetime]
) -> pl.DataFrame | None:
    """What measuring just these intervals needs; `None` if their readings bear on the rest of the hour.

    They do when a meter also has longer readings, since the two together make its hourly average.
    """
    named = {"hour": hour, "shards": list(shards), "starts": list(starts)}
    fine = _rows(tx, f"SELECT rows {_OF_HOUR} AND start = ANY(%(starts)s)", **named)
    coarse = _rows(tx, f"SELECT rows {_OF_HOUR} AND start IS NULL", **named)
    if coarse.is_empty():
        return fine
    if not fine.join(coarse, on="meter", how="semi").is_empty():
        return None
    others = _rows(tx, f"SELECT rows {_OF_HOUR} AND start <> ALL(%(starts)s)", **named)
    return pl.concat([fine, coarse, others.join(coarse, on="meter", how="semi")])


def of_prd_day(tx: Transaction, day: Window, shards: Collection[int]) -> pl.DataFrame:
    """Nothing for a shard that lacks an hour altogether, as none of its meters can be complete."""
    within = "FROM reading_batches WHERE whole_day AND hour >= %(start)s AND hour < %(end)s"
    sql = f"""SELECT rows {within} AND shard IN (
        SELECT shard {within} AND shard = ANY(%(shards)s)
        GROUP BY shard HAVING count(DISTINCT hour) = %(hours)s
    )"""
    hours = (day.end - day.start) // HOUR
    return _rows(tx, sql, start=day.start, end=day.end, shards=list(shards), hours=hours)


def prd_hours(tx: Transaction) -> list[datetime]:
    return list(tx.execute("SELECT DISTINCT hour FROM reading_batches WHERE whole_day").scalars())


def compact(tx: Transaction, hour: datetime, shards: Collection[int]) -> None:
    sql = f"SELECT shard, whole_day {_OF_HOUR} GROUP BY shard, whole_day HAVING count(*) > {_MOST_BATCHES}"
    for shard, whole_day in tx.blobs(sql, hour=hour, shards=list(shards)):
        taken = f"DELETE {_OF_HOUR} AND whole_day = %(whole_day)s RETURNING rows"
        add(
            tx,
            hour,
            shard,
            whole_day,
            _rows(tx, taken, hour=hour, shards=[shard], whole_day=whole_day).unique(),
        )


def _rows(tx: Transaction, sql: str, **parameters: object) -> pl.DataFrame:
    return unpack_all((rows for (rows,) in tx.blobs(sql, **parameters)), VERSIONED_READINGS)
