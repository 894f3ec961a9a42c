"""The first stage: from a shard's readings to its resources' totals, an hour at a time."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import polars as pl

from capsettle.contracts.messages.emergency import declarations_of
from capsettle.contracts.messages.metering import BaselinesCalculated
from capsettle.contracts.messages.results import WORST_SITES_KEPT
from capsettle.contracts.ownership import counted, meter_owners
from capsettle.contracts.shards import SHARDS
from capsettle.contracts.tables import PRICES, READINGS
from capsettle.rules.calendar import Window, eastern_day
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import Declarations
from capsettle.rules.events.prd import LOOK_BACK
from capsettle.rules.frames import stack
from capsettle.rules.measure import dr_tests
from capsettle.rules.measure.baseline import BASELINE_LOADS
from capsettle.rules.measure.measurement import Measured, measure
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store import facts, snapshots, work_queue
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import store, work_items
from capsettle_assessment.layout import Layout

SITE_ORDER = ("resource", "registration", "meter")


@dataclass(frozen=True)
class DeclaredHour:
    """A clock hour, with what has been declared around it."""

    window: Window
    declared: Declarations  # of its day, and of the day before if PRD's allowance reaches back into it
    starts: frozenset[datetime]  # its intervals that have a PAI or a dispatch
    final: bool

    @classmethod
    def load(cls, tx: Transaction, instant: datetime) -> Self:
        window = Window.of_hour(instant)
        days = snapshots.declared_days(tx, eastern_day(window.start - LOOK_BACK), window.day)
        declared = declarations_of(days)
        starts = declared.starts().to_frame().filter(window.holds_start)["start"]
        final = any(day.final for day in days if day.day == window.day)
        return cls(window, declared, frozenset(starts), final)

    def measure(
        self,
        tx: Transaction,
        reference: Reference,
        case: Case,
        shards: Collection[int],
        readings: pl.DataFrame,
        starts: Collection[datetime],
    ) -> Measured:
        """`case` has the resources of these shards, or some of them. `readings` are theirs in this hour."""
        window = self.window
        if prd_shards := Layout.of(reference).prd_shards.intersection(shards):
            complete = store.shards_with_complete_meters(tx, window.day, prd_shards)
            readings = pl.concat(
                [readings, store.load_prd_day_readings(tx, Window.of_day(window.day), complete)]
            )
            case = replace(case, prices=facts.load_window(tx, PRICES, window.start - LOOK_BACK, window.end))
        case = replace(case, readings=READINGS.conform(counted(readings, reference.derived(meter_owners))))
        baselines = snapshots.load_many(
            tx, BaselinesCalculated, [f"{window.day}/{shard}" for shard in shards]
        )
        loads = stack([each.loads for each in baselines.values()], BASELINE_LOADS).unique(["meter", "start"])
        return measure(case, self.declared, window, final=self.final, only=list(starts), baselines=loads)


def _measure_hour(runtime: Runtime, tx: Transaction, batch: str, changes: Changes) -> None:
    hour, reference = DeclaredHour.load(tx, datetime.fromisoformat(batch)), runtime.facts.reference(tx)
    shards = work_items.changed_shards(changes)
    store.compact_readings(tx, hour.window.start, shards)
    changed = _delete_undeclared(tx, hour, shards)
    if hour.starts:
        for group, only in work_items.groups_to_measure(changes):
            for chunk in Layout.of(reference).chunks(group, len(only or hour.starts)):
                changed |= _measure_shards(tx, reference, hour, chunk, only)
    work_items.enqueue_assess(tx, changed)


def _delete_undeclared(tx: Transaction, hour: DeclaredHour, shards: list[int]) -> set[datetime]:
    """Delete the results of intervals whose event was cut short or cancelled, and return those intervals."""
    deleted = store.delete_measured_except(tx, hour.window, shards, hour.starts)
    if store.delete_called_except(tx, hour.window, shards, hour.starts):
        work_items.enqueue_called(tx, hour.window.start)
    return deleted


def _measure_shards(
    tx: Transaction, reference: Reference, hour: DeclaredHour, shards: list[int], only: set[datetime] | None
) -> set[datetime]:
    """Measure `only` these intervals if possible, or else the whole hour. Returns those that changed."""
    readings = None if only is None else store.load_interval_readings(tx, hour.window.start, shards, only)
    starts = hour.starts if only is None or readings is None else hour.starts & only
    if not starts:
        return set()
    if readings is None:
        readings = store.load_hour_readings(tx, hour.window.start, shards)

    layout = Layout.of(reference)
    measured = hour.measure(tx, reference, layout.case_of(shards), shards, readings, starts)

    cells = [store.Cell(start, shard) for start in sorted(starts) for shard in shards]
    totals = layout.with_shard(measured.totals).sort("kind", "resource")
    worst_sites = layout.with_shard(_worst_sites(measured)).sort(SITE_ORDER)
    changed = store.save_measured(tx, cells, totals, worst_sites, final=hour.final)
    calls = layout.with_shard(dr_tests.calls(measured.registrations)).sort("registration")
    if store.save_called(tx, cells, calls):
        work_items.enqueue_called(tx, hour.window.start)
    return changed


def _worst_sites(measured: Measured) -> pl.DataFrame:
    """In each interval, each resource's sites with the largest shortfall, and its largest without data."""
    peers = ["start", "resource", "missing"]
    size_kw = pl.when("missing").then("nominated_kw").otherwise("short_kw").cast(pl.Float64)
    return (
        measured.site_detail()
        .filter(pl.col("missing") | (pl.col("short_kw") > 0))
        .sort(-size_kw, "registration", "meter")
        .with_columns(peers=pl.len().over(peers).cast(pl.Int64))
        .filter(pl.int_range(pl.len()).over(peers) < WORST_SITES_KEPT)
    )


def _shards_per_worker(_: Runtime, tx: Transaction) -> int:
    return math.ceil(SHARDS / work_queue.worker_count(tx))


MEASURING = Calculation(work_items.MEASURE, _measure_hour, max_parts=_shards_per_worker)
