"""Metering's SQL: readings, their daily partitions, and the hours that events need."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from datetime import UTC, date, datetime
from typing import NamedTuple

import polars as pl
from psycopg.errors import UniqueViolation
from sqlalchemy import (
    ARRAY,
    Text,
    all_,
    any_,
    bindparam,
    column,
    delete,
    func,
    insert,
    or_,
    select,
    table,
    text,
    true,
)

from capsettle.contracts.access import OPERATOR_SENDER
from capsettle.contracts.messages.metering import SOURCE_CLEARED, VERSIONED_READINGS
from capsettle.rules.calendar import HOUR, INSTANT, Window, floor_to, hour_of
from capsettle.rules.kinds import TELEMETRY, ReadingSource
from capsettle.runtime.store.sql import TIMESTAMPTZ, array_of, is_any
from capsettle.runtime.transaction import Transaction
from capsettle_metering.tables import event_hours, reading_kinds, readings

# Readings

# What `ordinal` counts within. `loads.READING_KEY` also sets telemetry apart.
SLOT = ["meter", "start", "minutes"]
STORED_READINGS = pl.Schema({**VERSIONED_READINGS, "ordinal": pl.Int64()})
# `start` is the hour's. Bit n of `minute_mask` is set if a reading covers minute n of the hour, and
# of `short_mask` if one of five minutes or less does.
REPORTED_MINUTES = pl.Schema(
    {
        "start": INSTANT,
        **dict.fromkeys(("meter", "sender", "source"), pl.String()),
        **dict.fromkeys(("minute_mask", "short_mask"), pl.Int64()),
    }
)

# A reading is left out if its sender or an operator has withdrawn it with a later blank.
_SELECT_REPORTED_MINUTES = text("""
    SELECT hour, meter, sender, nullif(source, :cleared),
        bit_or(mask), bit_or(mask) FILTER (WHERE minutes <= 5)
    FROM readings AS given, LATERAL (
        SELECT ((1::bigint << minutes) - 1) << (date_part('epoch', start - hour)::int / 60)
    ) AS bits (mask)
    WHERE hour = :hour AND kw IS NOT NULL AND NOT EXISTS (
        SELECT FROM readings AS blank
        WHERE blank.hour = :hour AND blank.kw IS NULL AND blank.sender IN (:operator, given.sender)
            AND (blank.meter, blank.start, blank.minutes) = (given.meter, given.start, given.minutes)
            AND (blank.source IS DISTINCT FROM :telemetry) = (given.source IS DISTINCT FROM :telemetry)
            AND (blank.version, blank.submission) > (given.version, given.submission)
    )
    GROUP BY hour, meter, sender, source
""")


def insert_readings(tx: Transaction, rows: pl.DataFrame) -> None:
    """Insert `STORED_READINGS`, in the primary key's order so that two writers cannot deadlock."""
    with_hour = rows.select(*STORED_READINGS, hour=hour_of(pl.col("start")))
    tx.copy(readings, with_hour.sort("hour", *SLOT, "ordinal"))


def try_insert_readings(tx: Transaction, rows: pl.DataFrame) -> bool:
    """Insert all of the rows, or on a unique violation insert none and return false."""
    try:
        with tx.savepoint():
            insert_readings(tx, rows)
    except UniqueViolation:
        return False
    return True


def load_readings(
    tx: Transaction,
    hours: Collection[datetime],
    meters: pl.Series | None = None,
    starts_between: tuple[datetime, datetime] | None = None,
    limit: int | None = None,
) -> pl.DataFrame:
    """`STORED_READINGS`: every version in these hours. `starts_between` includes both of its ends."""
    query = select(*readings.c[tuple(STORED_READINGS)]).where(is_any(readings.c.hour, hours))
    if meters is not None:
        query = query.where(is_any(readings.c.meter, meters.to_list()))
    if starts_between is not None:
        query = query.where(readings.c.start.between(*starts_between))
    return tx.frame(query.limit(limit), STORED_READINGS)


def load_versions(tx: Transaction, rows: pl.DataFrame) -> pl.DataFrame:
    """`STORED_READINGS`: every stored version of the readings that have these rows' `SLOT`, of any source."""
    versions = [STORED_READINGS.to_frame()]
    for _, of_day in rows.group_by(pl.col("start").dt.date()):
        hours = of_day.select(hour_of(pl.col("start")).unique())["start"].to_list()
        first, last = of_day.select(pl.col("start").min(), last=pl.col("start").max()).row(0)
        candidates = load_readings(tx, hours, of_day["meter"].unique(), (first, last))
        versions.append(candidates.join(of_day, on=SLOT, how="semi"))
    return pl.concat(versions)


def load_submission(
    tx: Transaction, number: int, starts_between: tuple[datetime, datetime] | None = None
) -> pl.DataFrame:
    """`STORED_READINGS`: the rows that one submission inserted."""
    query = select(*readings.c[tuple(STORED_READINGS)]).where(readings.c.submission == number)
    if starts_between is not None:
        first, last = starts_between
        query = query.where(readings.c.hour.between(floor_to(first, HOUR), last))
    return tx.frame(query, STORED_READINGS)


def load_reported_minutes(tx: Transaction, hour: datetime) -> pl.DataFrame:
    """`REPORTED_MINUTES`: a row for each meter, sender and source with a load in this hour."""
    codes = {"operator": OPERATOR_SENDER, "telemetry": TELEMETRY, "cleared": SOURCE_CLEARED}
    return tx.frame(_SELECT_REPORTED_MINUTES, REPORTED_MINUTES, hour=hour, **codes)


def hours_with_readings(
    tx: Transaction, hours: Collection[datetime], meters: list[str] | None
) -> list[datetime]:
    """Those of the hours that have a reading of one of these meters, or with `None` of any meter."""
    wanted = func.unnest(array_of(hours, TIMESTAMPTZ)).table_valued("hour").render_derived("wanted")
    # The second condition lets the planner leave out the other days' partitions.
    probe = select(readings.c.hour).where(readings.c.hour == wanted.c.hour, is_any(readings.c.hour, hours))
    if meters is not None:
        probe = probe.where(is_any(readings.c.meter, meters))
    query = select(wanted.c.hour).join(probe.correlate(wanted).limit(1).lateral(), true())
    return list(tx.execute(query.order_by(wanted.c.hour)).scalars())


# Kinds of reading


class ReadingKind(NamedTuple):
    hour: datetime
    minutes: int
    source: ReadingSource | None


_SELECT_KINDS = select(reading_kinds).where(
    reading_kinds.c.hour == any_(bindparam("hours", type_=ARRAY(TIMESTAMPTZ)))
)


def save_reading_kinds(tx: Transaction, kinds: Collection[ReadingKind]) -> dict[datetime, set[ReadingKind]]:
    """Insert those that are new, and return all the kinds of their hours."""
    by_hour = defaultdict(set)
    for row in tx.execute(_SELECT_KINDS, hours=list({kind.hour for kind in kinds})):
        by_hour[row.hour.astimezone(UTC)].add(ReadingKind(row.hour.astimezone(UTC), row.minutes, row.source))
    new = [kind for kind in kinds if kind not in by_hour[kind.hour]]
    tx.execute_many(insert(reading_kinds), (kind._asdict() for kind in new))
    for kind in new:
        by_hour[kind.hour].add(kind)
    return by_hour


def meters_with_kinds(tx: Transaction, meters: pl.Series, kinds: Collection[ReadingKind]) -> list[str]:
    """Those of the meters that have, in any of these kinds' hours, a reading of such a length and source."""
    source = func.nullif(readings.c.source, SOURCE_CLEARED)
    is_of_kind = (
        (readings.c.minutes == minutes) & source.is_not_distinct_from(name)
        for minutes, name in {(kind.minutes, kind.source) for kind in kinds}
    )
    query = select(readings.c.meter).where(
        is_any(readings.c.hour, {kind.hour for kind in kinds}),
        is_any(readings.c.meter, meters.to_list()),
        or_(*is_of_kind),
    )
    return list(tx.execute(query.distinct()).scalars())


# Partitions

_PARTITION_PREFIX = "readings_"
_OWN_RELATIONS = "SELECT relname FROM pg_class WHERE relnamespace = to_regnamespace(current_schema())"
_SELECT_PARTITIONS = text(f"{_OWN_RELATIONS} AND relispartition AND relkind = 'r'")
_SELECT_NAMED_RELATIONS = text(f"{_OWN_RELATIONS} AND relname = ANY(CAST(:names AS name[]))")


def partition_days(tx: Transaction) -> list[date]:
    """The Eastern days that have a partition of `readings`, in order."""
    names = tx.execute(_SELECT_PARTITIONS).scalars()
    return sorted(date.fromisoformat(name.removeprefix(_PARTITION_PREFIX)) for name in names)


def create_missing_partitions(tx: Transaction, days: Collection[date]) -> None:
    if not _days_without_partition(tx, days):
        return
    tx.lock("partitions")
    # Look again, since another worker may have created some while this one waited for the lock.
    for day in _days_without_partition(tx, days):
        window, name = Window.of_day(day), _partition_name(day)
        bounds = f"FROM ('{window.start:%Y%m%d %H%M%S}+00') TO ('{window.end:%Y%m%d %H%M%S}+00')"
        # Attaching a table does not block other writers, as CREATE TABLE ... PARTITION OF would.
        tx.execute(text(f"CREATE TABLE {name} (LIKE readings)"))
        tx.execute(text(f"ALTER TABLE readings ATTACH PARTITION {name} FOR VALUES {bounds}"))


def drop_partition(tx: Transaction, day: date) -> None:
    tx.execute(text(f"DROP TABLE {_partition_name(day)}"))
    tx.execute(delete(reading_kinds).where(is_any(reading_kinds.c.hour, Window.of_day(day).hours())))


def delete_readings_except(tx: Transaction, day: date, meters: list[str]) -> int:
    """Delete a day's readings of all other meters, and return how many rows that was."""
    partition = table(_partition_name(day), column("meter", Text))
    return tx.execute(delete(partition).where(partition.c.meter != all_(array_of(meters, Text())))).rowcount


def _partition_name(day: date) -> str:
    return f"{_PARTITION_PREFIX}{day:%Y%m%d}"


def _days_without_partition(tx: Transaction, days: Collection[date]) -> list[date]:
    existing = set(tx.execute(_SELECT_NAMED_RELATIONS, names=list(map(_partition_name, days))).scalars())
    return sorted(day for day in days if _partition_name(day) not in existing)


# Event hours

EVENT_HOURS = pl.Schema({"hour": INSTANT, "near_event": pl.Boolean()})

_SELECT_EVENT_HOURS = select(event_hours.c.hour, event_hours.c.near_event).where(
    event_hours.c.hour == any_(bindparam("hours", type_=ARRAY(TIMESTAMPTZ)))
)
_UPSERT_EVENT_HOURS = text("""
    INSERT INTO event_hours AS stored (hour, near_event)
    SELECT hour, near_event
    FROM unnest(CAST(:hours AS timestamptz[]), CAST(:near_event AS boolean[])) AS given (hour, near_event)
    ON CONFLICT (hour) DO UPDATE SET near_event = true WHERE excluded.near_event AND NOT stored.near_event
    RETURNING hour
""")


def load_event_hours(tx: Transaction, hours: Collection[datetime]) -> pl.DataFrame:
    """`EVENT_HOURS`: those of the hours whose readings are forwarded."""
    rows = tx.execute(_SELECT_EVENT_HOURS, hours=list(hours))
    return pl.DataFrame(list(map(tuple, rows)), EVENT_HOURS, orient="row")


def all_event_hours(tx: Transaction) -> list[datetime]:
    return list(tx.execute(select(event_hours.c.hour)).scalars())


def save_event_hours(tx: Transaction, near_event: Mapping[datetime, bool]) -> list[datetime]:
    """Returns the hours that are new, or newly near an event. An hour that was near an event stays so."""
    hours = sorted(near_event)
    changed = tx.execute(_UPSERT_EVENT_HOURS, hours=hours, near_event=[near_event[hour] for hour in hours])
    return list(changed.scalars())
