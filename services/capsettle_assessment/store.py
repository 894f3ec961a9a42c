"""Assessment's SQL, and the packing of frames into its columns.

Nearly every statement runs for each burst of readings, so they are built once, here at module level.
"""

from collections.abc import Collection, Sequence
from datetime import date, datetime
from typing import NamedTuple

import polars as pl
import psycopg
from psycopg.types.array import ListBinaryDumper
from sqlalchemy import (
    ARRAY,
    ColumnElement,
    Executable,
    SmallInteger,
    Table,
    all_,
    and_,
    any_,
    bindparam,
    delete,
    func,
    select,
    text,
)
from sqlalchemy.dialects.postgresql import insert

from capsettle.contracts.frames import pack, unpack_all
from capsettle.contracts.messages.metering import VERSIONED_READINGS
from capsettle.contracts.messages.results import WORST_SITES
from capsettle.contracts.shards import SHARDS
from capsettle.rules.calendar import HOUR, Window
from capsettle.rules.measure.dr_tests import CALLS
from capsettle.rules.measure.measurement import TOTALS
from capsettle.runtime.store.sql import TIMESTAMPTZ
from capsettle.runtime.transaction import Transaction
from capsettle_assessment.tables import called, complete_meters, measured, reading_batches

_SHARDS = bindparam("shards", type_=ARRAY(SmallInteger))
_STARTS = bindparam("starts", type_=ARRAY(TIMESTAMPTZ))


def _in_window(instant: ColumnElement[datetime]) -> ColumnElement[bool]:
    return and_(instant >= bindparam("window_start"), instant < bindparam("window_end"))


def _load_frames(tx: Transaction, query: Executable, schema: pl.Schema, **parameters: object) -> pl.DataFrame:
    """The packed frames in a query's one column, as one frame."""
    return unpack_all((packed for (packed,) in tx.fetch_binary(query, **parameters)), schema)


# Readings

_MAX_BATCHES = 60  # of one hour and shard; meters that report one by one would make thousands
_INTERVAL_OF_READING = pl.when(pl.col("minutes") <= 5).then(pl.col("start").dt.truncate("5m"))

_BATCH = reading_batches.c
_IS_OF_HOUR = and_(_BATCH.hour == bindparam("hour"), _BATCH.shard == any_(_SHARDS))
_IS_OF_PRD_DAY = and_(_BATCH.whole_day, _in_window(_BATCH.hour))
_INSERT_BATCH = insert(reading_batches).inline()  # inline, or SQLAlchemy would ask for the new id
_SELECT_HOUR = select(_BATCH.rows).where(_IS_OF_HOUR)
_SELECT_INTERVALS = _SELECT_HOUR.where(_BATCH.start == any_(_STARTS))
_SELECT_OTHER_INTERVALS = _SELECT_HOUR.where(_BATCH.start != all_(_STARTS))
_SELECT_LONG_READINGS = _SELECT_HOUR.where(_BATCH.start.is_(None))
_SHARDS_WITH_EVERY_HOUR = (
    select(_BATCH.shard)
    .where(_IS_OF_PRD_DAY, _BATCH.shard == any_(_SHARDS))
    .group_by(_BATCH.shard)
    .having(func.count(_BATCH.hour.distinct()) == bindparam("hour_count"))
)
_SELECT_PRD_DAY = select(_BATCH.rows).where(_IS_OF_PRD_DAY, _BATCH.shard.in_(_SHARDS_WITH_EVERY_HOUR))
_SELECT_FRAGMENTED = (
    select(_BATCH.shard, _BATCH.whole_day)
    .where(_IS_OF_HOUR)
    .group_by(_BATCH.shard, _BATCH.whole_day)
    .having(func.count() > _MAX_BATCHES)
)
_DELETE_BATCHES = (
    delete(reading_batches)
    .where(_IS_OF_HOUR, _BATCH.whole_day == bindparam("whole_day"))
    .returning(_BATCH.rows)
)


def insert_readings(
    tx: Transaction, hour: datetime, shard: int, rows: pl.DataFrame, *, whole_day: bool
) -> set[datetime | None]:
    """Insert a batch for each interval. Returns their starts, with `None` for readings longer than one."""
    with_interval = rows.with_columns(interval=_INTERVAL_OF_READING)
    batches = with_interval.partition_by("interval", as_dict=True, include_key=False)
    common = {"hour": hour, "shard": shard, "whole_day": whole_day}
    tx.execute_many(
        _INSERT_BATCH,
        [{**common, "start": start, "rows": pack(batch)} for (start,), batch in batches.items()],
    )
    return {start for (start,) in batches}


def load_hour_readings(tx: Transaction, hour: datetime, shards: Collection[int]) -> pl.DataFrame:
    return _load_frames(tx, _SELECT_HOUR, VERSIONED_READINGS, hour=hour, shards=list(shards))


def load_interval_readings(
    tx: Transaction, hour: datetime, shards: Collection[int], starts: Collection[datetime]
) -> pl.DataFrame | None:
    """The readings needed to measure just these intervals, or `None` if the whole hour must be measured.

    It must when a meter has both a reading in these intervals and one longer than an interval, since the two
    together make its hourly average.
    """

    def load(query: Executable, **more: object) -> pl.DataFrame:
        return _load_frames(tx, query, VERSIONED_READINGS, hour=hour, shards=list(shards), **more)

    short, long = load(_SELECT_INTERVALS, starts=list(starts)), load(_SELECT_LONG_READINGS)
    if long.is_empty():
        return short
    if not short.join(long, on="meter", how="semi").is_empty():
        return None
    others = load(_SELECT_OTHER_INTERVALS, starts=list(starts))
    return pl.concat([short, long, others.join(long, on="meter", how="semi")])


def load_prd_day_readings(tx: Transaction, day: Window, shards: Collection[int]) -> pl.DataFrame:
    """A shard with no reading at all in some hour is left out, since none of its meters can be complete."""
    return _load_frames(
        tx,
        _SELECT_PRD_DAY,
        VERSIONED_READINGS,
        window_start=day.start,
        window_end=day.end,
        shards=list(shards),
        hour_count=(day.end - day.start) // HOUR,
    )


def hours_with_prd_readings(tx: Transaction) -> list[datetime]:
    return list(tx.execute(select(_BATCH.hour).where(_BATCH.whole_day).distinct()).scalars())


def compact_readings(tx: Transaction, hour: datetime, shards: Collection[int]) -> None:
    """Where a shard has many batches in this hour, merge them into one for each interval."""
    for shard, whole_day in tx.execute(_SELECT_FRAGMENTED, hour=hour, shards=list(shards)).all():
        rows = _load_frames(
            tx, _DELETE_BATCHES, VERSIONED_READINGS, hour=hour, shards=[shard], whole_day=whole_day
        )
        insert_readings(tx, hour, shard, rows.unique(), whole_day=whole_day)


# Measurements and called registrations


class Cell(NamedTuple):
    """The key of `measured` and of `called`."""

    start: datetime
    shard: int


class MeasuredIntervals(NamedTuple):
    final: dict[datetime, bool]  # by start: whether every shard was measured as final
    totals: pl.DataFrame
    worst_sites: pl.DataFrame


class _BinaryArray(list[bytes]):
    """A `bytea[]` parameter. psycopg sends a plain list as text, in hex, at twice the size."""


psycopg.adapters.register_dumper(_BinaryArray, ListBinaryDumper)

_NO_ROWS = b""  # in place of a packed frame that would be empty

_UPSERT_MEASURED = text("""
    INSERT INTO measured AS stored (start, shard, final, totals, worst_sites)
    SELECT start, shard, :final, totals, worst_sites
    FROM unnest(
        CAST(:starts AS timestamptz[]), CAST(:shards AS smallint[]),
        CAST(:totals AS bytea[]), CAST(:worst_sites AS bytea[])
    ) AS given (start, shard, totals, worst_sites)
    ON CONFLICT (start, shard) DO UPDATE
    SET final = excluded.final, totals = excluded.totals, worst_sites = excluded.worst_sites
    WHERE (stored.final, stored.totals, stored.worst_sites)
        <> (excluded.final, excluded.totals, excluded.worst_sites)
    RETURNING start
""")
_UPSERT_CALLED = text("""
    INSERT INTO called AS stored (start, shard, calls)
    SELECT start, shard, calls
    FROM unnest(CAST(:starts AS timestamptz[]), CAST(:shards AS smallint[]), CAST(:calls AS bytea[]))
        AS given (start, shard, calls)
    ON CONFLICT (start, shard) DO UPDATE SET calls = excluded.calls WHERE stored.calls <> excluded.calls
    RETURNING start
""")
_SELECT_FULLY_MEASURED = (
    select(
        measured.c.start,
        func.bool_and(measured.c.final).label("final"),
        func.array_agg(measured.c.totals).label("totals"),
        func.array_agg(measured.c.worst_sites).label("worst_sites"),
    )
    .where(measured.c.start == any_(_STARTS))
    .group_by(measured.c.start)
    .having(func.count() == SHARDS)
)
_SELECT_TOTALS = select(measured.c.totals).where(
    measured.c.start == bindparam("start"), measured.c.totals != _NO_ROWS
)
_SELECT_CALLS = select(called.c.calls).where(_in_window(called.c.start), called.c.calls != _NO_ROWS)


def _delete_other_intervals(table: Table) -> Executable:
    start, shard = table.c["start", "shard"]
    return (
        delete(table)
        .where(_in_window(start), shard == any_(_SHARDS), start != all_(_STARTS))
        .returning(start)
    )


_DELETE_OTHER_MEASURED, _DELETE_OTHER_CALLED = map(_delete_other_intervals, (measured, called))


def save_measured(
    tx: Transaction, cells: Sequence[Cell], totals: pl.DataFrame, worst_sites: pl.DataFrame, *, final: bool
) -> set[datetime]:
    """Replace these cells with their rows of the frames. Returns the intervals in which anything changed.

    The frames need a `shard` column. They are compared as packed, so their rows must be sorted.
    """
    changed = tx.execute(
        _UPSERT_MEASURED,
        starts=[cell.start for cell in cells],
        shards=[cell.shard for cell in cells],
        final=final,
        totals=_pack_cells(totals, cells, TOTALS),
        worst_sites=_pack_cells(worst_sites, cells, WORST_SITES),
    )
    return set(changed.scalars())


def save_called(tx: Transaction, cells: Sequence[Cell], calls: pl.DataFrame) -> set[datetime]:
    """Like `save_measured`, for `CALLS`."""
    changed = tx.execute(
        _UPSERT_CALLED,
        starts=[cell.start for cell in cells],
        shards=[cell.shard for cell in cells],
        calls=_pack_cells(calls, cells, CALLS),
    )
    return set(changed.scalars())


def _pack_cells(rows: pl.DataFrame, cells: Sequence[Cell], schema: pl.Schema) -> _BinaryArray:
    by_cell = rows.select(*schema, "shard").partition_by("start", "shard", as_dict=True)
    return _BinaryArray(pack(by_cell[cell].drop("shard")) if cell in by_cell else _NO_ROWS for cell in cells)


def delete_measured_except(
    tx: Transaction, hour: Window, shards: list[int], starts: Collection[datetime]
) -> set[datetime]:
    """Delete these shards' cells in the hour's other intervals, and return the intervals that had any."""
    deleted = tx.execute(
        _DELETE_OTHER_MEASURED,
        window_start=hour.start,
        window_end=hour.end,
        shards=shards,
        starts=list(starts),
    )
    return set(deleted.scalars())


def delete_called_except(
    tx: Transaction, hour: Window, shards: list[int], starts: Collection[datetime]
) -> set[datetime]:
    """Like `delete_measured_except`, for `CALLS`."""
    deleted = tx.execute(
        _DELETE_OTHER_CALLED, window_start=hour.start, window_end=hour.end, shards=shards, starts=list(starts)
    )
    return set(deleted.scalars())


def load_fully_measured(tx: Transaction, starts: Collection[datetime]) -> MeasuredIntervals:
    """Those of the intervals that have been measured in every shard."""
    rows = tx.fetch_binary(_SELECT_FULLY_MEASURED, starts=list(starts))
    totals = (packed for row in rows for packed in row.totals if packed != _NO_ROWS)
    worst_sites = (packed for row in rows for packed in row.worst_sites if packed != _NO_ROWS)
    return MeasuredIntervals(
        final={row.start: row.final for row in rows},
        totals=unpack_all(totals, TOTALS),
        worst_sites=unpack_all(worst_sites, WORST_SITES),
    )


def load_totals(tx: Transaction, start: datetime) -> pl.DataFrame:
    """An interval's `TOTALS`, from whichever shards have been measured."""
    return _load_frames(tx, _SELECT_TOTALS, TOTALS, start=start)


def load_called(tx: Transaction, hour: Window) -> pl.DataFrame:
    return _load_frames(tx, _SELECT_CALLS, CALLS, window_start=hour.start, window_end=hour.end)


# PRD meters with a complete day

_SELECT_COMPLETE_SHARDS = select(complete_meters.c.shard).where(
    complete_meters.c.day == bindparam("day"), complete_meters.c.shard == any_(_SHARDS)
)
_NEW_COMPLETE = insert(complete_meters)
_UPSERT_COMPLETE = _NEW_COMPLETE.on_conflict_do_update(
    index_elements=["day", "shard"],
    set_={"meters": _NEW_COMPLETE.excluded.meters},
    where=complete_meters.c.meters != _NEW_COMPLETE.excluded.meters,
).returning(complete_meters.c.shard)
_DELETE_COMPLETE = delete(complete_meters).where(
    complete_meters.c.day == bindparam("day"), complete_meters.c.shard == bindparam("shard")
)


def shards_with_complete_meters(tx: Transaction, day: date, shards: Collection[int]) -> list[int]:
    return list(tx.execute(_SELECT_COMPLETE_SHARDS, day=day, shards=list(shards)).scalars())


def save_complete_meters(tx: Transaction, day: date, shard: int, meters: list[str]) -> bool:
    """Returns whether the sorted list differs from the stored one."""
    if not meters:
        return tx.execute(_DELETE_COMPLETE, day=day, shard=shard).rowcount > 0
    return tx.execute(_UPSERT_COMPLETE, day=day, shard=shard, meters=meters).first() is not None
