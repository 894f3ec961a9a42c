"""What each kind of news means must be calculated again. Handlers only store it and ask."""

from datetime import UTC, datetime

import polars as pl

from capsettle.contracts.columns import Stage, Table
from capsettle.contracts.messages.emergency import DayDeclared, declarations_of
from capsettle.contracts.messages.facts import OperationsChanged, ReferenceChanged
from capsettle.contracts.messages.metering import BaselinesCalculated, ReadingsAccepted
from capsettle.contracts.ownership import meter_owners
from capsettle.contracts.periods import Interval
from capsettle.contracts.tables import (
    TABLES,
)
from capsettle.rules.calendar import HOUR, INTERVAL, eastern_day, floor_to, hour_of
from capsettle.rules.events.prd import LOOK_BACK
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import batches, marks
from capsettle_assessment.changes import changes
from capsettle_assessment.layout import Layout


def on_readings(_: Runtime, tx: Transaction, message: ReadingsAccepted) -> None:
    hour, shard = message.hour.astimezone(UTC), [message.shard]
    starts = batches.add(tx, hour, message.shard, message.whole_day, message.readings)
    if message.whole_day:
        marks.check_complete(tx, [eastern_day(hour)], shard)
    if None in starts:
        marks.measure_hours(tx, [hour], shard)
    else:
        marks.measure_intervals(tx, filter(None, starts), shard)


def on_baselines(_: Runtime, tx: Transaction, message: BaselinesCalculated) -> None:
    facts.lock(tx)
    earlier = snapshots.load(tx, BaselinesCalculated, message.key)
    if snapshots.save(tx, message):
        loads = pl.concat([message.loads, earlier.loads]) if earlier else message.loads
        hours = loads.unique(keep="none").select(hour_of(pl.col("start")))["start"]
        marks.measure_hours(tx, set(hours), [message.shard])


def on_day(runtime: Runtime, tx: Transaction, day: DayDeclared) -> None:
    facts.lock(tx)
    earlier = snapshots.load(tx, DayDeclared, day.key)
    if not snapshots.save(tx, day):
        return
    changed = changes(day, earlier)
    marks.measure_hours(tx, changed.hours, marks.ALL_SHARDS)
    starts = {start for start in changed.intervals if floor_to(start, HOUR) not in changed.hours}
    marks.measure_intervals(tx, starts, marks.ALL_SHARDS)
    _measure_prd_after(runtime, tx, {*changed.intervals, *(hour + HOUR - INTERVAL for hour in changed.hours)})


def _measure_prd_after(runtime: Runtime, tx: Transaction, starts: set[datetime]) -> None:
    """Whether PRD is required in one interval bears on its whole hour, and on the allowance after it."""
    hours = {floor_to(start + ahead, HOUR) for start in starts for ahead in (0 * LOOK_BACK, LOOK_BACK)}
    marks.measure_hours(tx, hours, Layout.of(runtime.facts.reference(tx)).prd_shards)


def on_operations(runtime: Runtime, tx: Transaction, message: OperationsChanged) -> None:
    touched = facts.apply(tx, message)
    if touched.is_empty():
        return
    end = pl.col("end") if "end" in touched.columns else pl.col("start") + INTERVAL
    spans = touched.select("start", until=end).unique()
    first, last = spans.select(pl.col("start").min(), pl.col("until").max()).row(0)
    declared = declarations_of(snapshots.declared_days(tx, eastern_day(first), eastern_day(last))).starts()
    within = declared.to_frame("interval").join_where(
        spans, pl.col("interval") + INTERVAL > pl.col("start"), pl.col("interval") < pl.col("until")
    )
    if Stage.MEASURE in TABLES[message.table].affects:  # prices, which bear only on PRD
        _measure_prd_after(runtime, tx, set(within["interval"]))
    else:
        marks.assess(tx, set(within["interval"]))


def on_reference(runtime: Runtime, tx: Transaction, message: ReferenceChanged) -> None:
    facts.lock(tx)
    before = runtime.facts.reference(tx)
    table, touched = TABLES[message.table], facts.apply(tx, message)
    if touched.is_empty():
        return
    if Stage.MEASURE in table.affects:
        _remeasure(tx, table, touched, before, runtime.facts.reference(tx))
    elif Stage.ASSESS in table.affects:
        starts = set(declarations_of(_days_covered(table, touched, snapshots.declared_days(tx))).starts())
        marks.assess(tx, starts & set(touched["start"]) if isinstance(table.period, Interval) else starts)


def _remeasure(
    tx: Transaction, table: Table, touched: pl.DataFrame, before: Reference, after: Reference
) -> None:
    days = snapshots.declared_days(tx)
    # Readings may be here before any declaration, and whose they are may just have changed.
    prd_days = sorted({eastern_day(hour) for hour in batches.prd_hours(tx)})
    if not days and not prd_days:
        return
    old, new = Layout.of(before), Layout.of(after)
    shards, regrouped = set(marks.ALL_SHARDS), new.shards_regrouped_since(old)
    if "resource" in table.schema:
        routes = pl.concat([old.routes, new.routes])
        meters = routes.filter(pl.col("resource").is_in(touched["resource"].implode()))
        sharing = pl.concat([touched["resource"], routes.join(meters, on="meter", how="semi")["resource"]])
        shards = old.shards_of(sharing) | new.shards_of(sharing) | regrouped
    # Which shard a resource is in, and who may send a meter's readings, hold for days outside the period too.
    if not regrouped and not _senders_changed(before, after):
        days = _days_covered(table, touched, days)
    declared = declarations_of(days)
    marks.check_complete(tx, prd_days, shards & new.prd_shards)
    marks.measure_hours(tx, declared.hours(), shards)
    marks.assess(tx, declared.starts())


def _days_covered(table: Table, rows: pl.DataFrame, days: list[DayDeclared]) -> list[DayDeclared]:
    return [day for day in days if table.period.overlaps(rows, day.day, day.day)]


def _senders_changed(before: Reference, after: Reference) -> bool:
    """Whether a meter that is registered both before and after has gained or lost an owner."""
    old, new = (each.derived(meter_owners).select("meter", "sender").unique() for each in (before, after))
    changed = pl.concat([old, new]).unique(keep="none")
    for reference in (before, after):
        changed = changed.join(Layout.of(reference).routes, on="meter", how="semi")
    return not changed.is_empty()
