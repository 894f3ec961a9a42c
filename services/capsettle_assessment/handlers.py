"""Each handler stores its message and enqueues the calculations that it affects. None calculates."""

from datetime import UTC, datetime

import polars as pl

from capsettle.contracts.columns import Stage, Table
from capsettle.contracts.messages.emergency import DayDeclared, declarations_of
from capsettle.contracts.messages.facts import OperationsChanged, ReferenceChanged
from capsettle.contracts.messages.metering import BaselinesCalculated, ReadingsAccepted
from capsettle.contracts.ownership import meter_owners
from capsettle.contracts.periods import Interval
from capsettle.contracts.tables import TABLES
from capsettle.rules.calendar import HOUR, INTERVAL, eastern_day, floor_to, hour_of
from capsettle.rules.events.declarations import Declarations
from capsettle.rules.events.prd import LOOK_BACK
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import store, work_items
from capsettle_assessment.layout import Layout


def on_readings(_: Runtime, tx: Transaction, message: ReadingsAccepted) -> None:
    hour, shard = message.hour.astimezone(UTC), message.shard
    starts = store.insert_readings(tx, hour, shard, message.readings, whole_day=message.whole_day)
    if message.whole_day:
        work_items.enqueue_completeness(tx, [eastern_day(hour)], [shard])
    if None in starts:  # a reading that is longer than an interval
        work_items.enqueue_measure_hours(tx, [hour], [shard])
    else:
        work_items.enqueue_measure_intervals(tx, filter(None, starts), [shard])


def on_baselines(_: Runtime, tx: Transaction, message: BaselinesCalculated) -> None:
    facts.lock(tx)
    earlier = snapshots.load(tx, BaselinesCalculated, message.key)
    if snapshots.save(tx, message):
        loads = pl.concat([message.loads, earlier.loads]) if earlier else message.loads
        changed = loads.unique(keep="none")
        hours = changed.select(hour_of(pl.col("start")))["start"]
        work_items.enqueue_measure_hours(tx, set(hours), [message.shard])


def on_day(runtime: Runtime, tx: Transaction, day: DayDeclared) -> None:
    facts.lock(tx)
    earlier = snapshots.load(tx, DayDeclared, day.key)
    if not snapshots.save(tx, day):
        return
    hours, intervals = _declaration_changes(day, earlier)
    work_items.enqueue_measure_hours(tx, hours, work_items.ALL_SHARDS)
    in_other_hours = {start for start in intervals if floor_to(start, HOUR) not in hours}
    work_items.enqueue_measure_intervals(tx, in_other_hours, work_items.ALL_SHARDS)
    last_intervals = {hour + HOUR - INTERVAL for hour in hours}
    _enqueue_prd_hours(runtime, tx, intervals | last_intervals)


def _declaration_changes(
    day: DayDeclared, earlier: DayDeclared | None
) -> tuple[set[datetime], set[datetime]]:
    """The whole hours and the single intervals that differ.

    An open event is declared again at each interval, and must not be measured from its start each time.
    """
    if earlier is None or earlier.final != day.final:
        return {*day.hours(), *(earlier.hours() if earlier else ())}, set()
    old, new = declarations_of([earlier]), declarations_of([day])
    # How long a dispatch lasts within a clock hour affects every interval of that hour.
    hours = set(_symmetric_difference(_dispatches_by_hour(old), _dispatches_by_hour(new))["hour"])
    intervals = {
        *_symmetric_difference(old.pais, new.pais)["start"],
        *_symmetric_difference(old.dispatched_intervals(), new.dispatched_intervals())["start"],
    }
    return hours, intervals


def _dispatches_by_hour(declared: Declarations) -> pl.DataFrame:
    """A row for each dispatch and each clock `hour` that it touches, cut to that hour."""
    hours = pl.datetime_ranges(hour_of(pl.col("start")), "end", HOUR, closed="left")
    return (
        declared.dispatches.drop("until")
        .with_columns(hour=hours)
        .explode("hour")
        .with_columns(
            start=pl.max_horizontal("start", "hour"), end=pl.min_horizontal("end", pl.col("hour") + HOUR)
        )
    )


def _symmetric_difference(one: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    return pl.concat([one.unique(), other.unique()]).unique(keep="none")


def _enqueue_prd_hours(runtime: Runtime, tx: Transaction, starts: set[datetime]) -> None:
    """Whether PRD is required in one interval affects its whole hour, and the allowance that follows it."""
    hours = {floor_to(instant, HOUR) for start in starts for instant in (start, start + LOOK_BACK)}
    work_items.enqueue_measure_hours(tx, hours, Layout.of(runtime.facts.reference(tx)).prd_shards)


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
    if Stage.MEASURE in TABLES[message.table].affects:  # prices, which affect only PRD
        _enqueue_prd_hours(runtime, tx, set(within["interval"]))
    else:
        work_items.enqueue_assess(tx, set(within["interval"]))


def on_reference(runtime: Runtime, tx: Transaction, message: ReferenceChanged) -> None:
    facts.lock(tx)
    before = runtime.facts.reference(tx)
    table, touched = TABLES[message.table], facts.apply(tx, message)
    if touched.is_empty():
        return
    if Stage.MEASURE in table.affects:
        _enqueue_remeasuring(tx, table, touched, before, runtime.facts.reference(tx))
    elif Stage.ASSESS in table.affects:
        starts = set(declarations_of(_days_affected(table, touched, snapshots.declared_days(tx))).starts())
        work_items.enqueue_assess(
            tx, starts & set(touched["start"]) if isinstance(table.period, Interval) else starts
        )


def enqueue_everything(runtime: Runtime, tx: Transaction) -> None:
    """Every stored result, for when the rules themselves have changed."""
    declared = declarations_of(snapshots.declared_days(tx))
    prd_days = sorted({eastern_day(hour) for hour in store.hours_with_prd_readings(tx)})
    work_items.enqueue_completeness(tx, prd_days, Layout.of(runtime.facts.reference(tx)).prd_shards)
    work_items.enqueue_measure_hours(tx, declared.hours(), work_items.ALL_SHARDS)
    work_items.enqueue_assess(tx, declared.starts())


def _enqueue_remeasuring(
    tx: Transaction, table: Table, touched: pl.DataFrame, before: Reference, after: Reference
) -> None:
    days = snapshots.declared_days(tx)
    # PRD readings can arrive before their declaration, and their meters' owners may just have changed.
    prd_days = sorted({eastern_day(hour) for hour in store.hours_with_prd_readings(tx)})
    if not days and not prd_days:
        return
    old, new = Layout.of(before), Layout.of(after)
    shards, regrouped = set(work_items.ALL_SHARDS), new.shards_regrouped_since(old)
    if "resource" in table.schema:
        routes = pl.concat([old.routes, new.routes])
        meters = routes.filter(pl.col("resource").is_in(touched["resource"].implode()))
        sharing = pl.concat([touched["resource"], routes.join(meters, on="meter", how="semi")["resource"]])
        shards = old.shards_of(sharing) | new.shards_of(sharing) | regrouped
    # A change of shard, or of a meter's owners, also affects the days outside the changed rows' period.
    if not regrouped and not _meter_owners_changed(before, after):
        days = _days_affected(table, touched, days)
    declared = declarations_of(days)
    work_items.enqueue_completeness(tx, prd_days, shards & new.prd_shards)
    work_items.enqueue_measure_hours(tx, declared.hours(), shards)
    work_items.enqueue_assess(tx, declared.starts())


def _days_affected(table: Table, rows: pl.DataFrame, days: list[DayDeclared]) -> list[DayDeclared]:
    return [day for day in days if table.period.can_affect(rows, day.day, day.day)]


def _meter_owners_changed(before: Reference, after: Reference) -> bool:
    """Whether a meter that is registered both before and after has gained or lost an owner."""
    old, new = (each.derived(meter_owners).select("meter", "sender").unique() for each in (before, after))
    changed = pl.concat([old, new]).unique(keep="none")
    for reference in (before, after):
        changed = changed.join(Layout.of(reference).routes, on="meter", how="semi")
    return not changed.is_empty()
