"""Which of a submission's readings give way to others, and where two sources disagree.

An hour's stored readings are loaded only for meters that have a *rival* there: a reading of a higher source,
or a shorter one of the same source. `reading_kinds` shows at a glance that most hours can have none.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from capsettle.contracts.findings import Finding
from capsettle.contracts.messages.emergency import declarations_of
from capsettle.contracts.messages.metering import SOURCE_CLEARED
from capsettle.contracts.ownership import counted
from capsettle.rules.calendar import day_of, hour_of
from capsettle.rules.kinds import SOURCES_BY_RANK, TELEMETRY, UTILITY
from capsettle.rules.measure.loads import IS_TELEMETRY, READING_KEY, with_reason_not_counted
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle.validation.readings import source_disagreements
from capsettle_metering import store
from capsettle_metering.store import STORED_READINGS, ReadingKind

_SOURCE = pl.col("source").replace(SOURCE_CLEARED, None)


class OtherKinds(NamedTuple):
    """The kinds of reading that are stored in a submission's hours."""

    rivals: set[ReadingKind]
    outranked: dict[str | None, list[ReadingKind]]  # for each of its sources, those of a lower one


def record_kinds(tx: Transaction, readings: pl.DataFrame) -> OtherKinds:
    """Record the kinds of these readings, and return the others that bear on them."""
    distinct = readings.select(hour_of(pl.col("start")), "minutes", _SOURCE).unique()
    kinds = [ReadingKind(*row) for row in distinct.iter_rows()]
    stored = store.save_reading_kinds(tx, kinds)
    pairs = [(kind, other) for kind in kinds for other in stored[kind.hour]]
    outranked: dict[str | None, list[ReadingKind]] = defaultdict(list)
    for kind, other in pairs:
        if SOURCES_BY_RANK.index(other.source) > SOURCES_BY_RANK.index(kind.source):
            outranked[kind.source].append(other)
    return OtherKinds({other for kind, other in pairs if _is_rival(other, kind)}, outranked)


def replacing_lower_sources(tx: Transaction, readings: pl.DataFrame, others: OtherKinds) -> pl.DataFrame:
    """Those of the readings whose meter has readings of a lower source in the submission's hours."""
    found = [readings.clear()]
    for source, kinds in others.outranked.items():
        rows = readings.filter(_SOURCE.eq_missing(source), pl.col("kw").is_not_null())
        if not rows.is_empty():
            meters = store.meters_with_kinds(tx, rows["meter"].unique(), list(dict.fromkeys(kinds)))
            found.append(
                rows.filter(pl.col("meter").is_in(pl.Series(list(meters), dtype=pl.String).implode()))
            )
    return pl.concat(found)


def load_overlapping(
    tx: Transaction, given: pl.DataFrame, rivals: set[ReadingKind], owners: pl.DataFrame
) -> pl.DataFrame:
    """The counted readings, in the `given` readings' hours, of those of their meters that have a rival."""
    if not rivals:
        return STORED_READINGS.to_frame()
    rows = given.select("meter", "minutes", "source", hour=hour_of(pl.col("start")))
    return counted(pl.concat([STORED_READINGS.to_frame(), *_load_contested(tx, rows, rivals)]), owners)


def _is_rival(other: ReadingKind, kind: ReadingKind) -> bool:
    """Telemetry cannot displace a utility's reading, but the two are compared."""
    if other.source == kind.source:
        return other.minutes < kind.minutes
    is_higher = SOURCES_BY_RANK.index(other.source) < SOURCES_BY_RANK.index(kind.source)
    return is_higher or (kind.source, other.source) == (UTILITY, TELEMETRY)


def _load_contested(tx: Transaction, given: pl.DataFrame, rivals: set[ReadingKind]) -> Iterator[pl.DataFrame]:
    """Every version of the readings of the meters that have a rival, a day at a time."""
    for _, of_day in given.group_by(day_of(pl.col("hour"))):
        hours, contested = set(of_day["hour"].unique()), set[str]()
        for (minutes, source), rows in of_day.group_by("minutes", "source"):
            own = [
                other
                for other in rivals
                if other.hour in hours and _is_rival(other, ReadingKind(other.hour, minutes, source))
            ]
            if own:
                contested.update(store.meters_with_kinds(tx, rows["meter"].unique(), own))
        if contested:
            yield store.load_readings(tx, hours, pl.Series(sorted(contested)))


def with_reasons(given: pl.DataFrame, overlapping: pl.DataFrame) -> pl.DataFrame:
    """Fill in the `reason` of the given readings that are outranked, or longer than others."""
    if overlapping.is_empty():
        return given
    days = overlapping.group_by(day_of(pl.col("start")))
    reasons = pl.concat(with_reason_not_counted(rows) for _, rows in days)
    overridden = reasons.with_columns(IS_TELEMETRY).select(*READING_KEY, overridden="reason")
    rows = given.with_columns(IS_TELEMETRY).join(overridden, on=READING_KEY, how="left")
    return rows.with_columns(reason=pl.coalesce("reason", "overridden"))


def disagreements(tx: Transaction, overlapping: pl.DataFrame) -> list[Finding]:
    """For the events that have been declared so far."""
    if not {UTILITY, TELEMETRY} <= set(overlapping["source"].unique()):
        return []
    first, last = overlapping.select(day_of(pl.col("start").min()), last=day_of(pl.col("start").max())).row(0)
    declared = declarations_of(snapshots.declared_days(tx, first, last))
    return list(source_disagreements(overlapping, declared.starts()))
