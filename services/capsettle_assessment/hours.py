"""One declared clock hour, and measuring any part of the fleet in it."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import polars as pl

from capsettle.contracts.messages.emergency import declarations_of
from capsettle.contracts.messages.metering import BaselinesCalculated
from capsettle.contracts.ownership import counted, meter_owners
from capsettle.contracts.tables import PRICES, READINGS
from capsettle.rules.calendar import Window, eastern_day
from capsettle.rules.case import Case
from capsettle.rules.events.declarations import Declarations
from capsettle.rules.events.prd import LOOK_BACK
from capsettle.rules.frames import stack
from capsettle.rules.measure.baseline import BASELINE_LOADS
from capsettle.rules.measure.measurement import Measured, measure
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle_assessment import batches, completeness
from capsettle_assessment.layout import Layout


@dataclass(frozen=True)
class Hour:
    window: Window
    declared: Declarations
    starts: frozenset[datetime]  # the intervals with a PAI or a dispatch
    final: bool

    @classmethod
    def load(cls, tx: Transaction, instant: datetime) -> Self:
        window = Window.of_hour(instant)
        days = snapshots.declared_days(tx, eastern_day(window.start - LOOK_BACK), window.day)
        declared = declarations_of(days)
        starts = declared.starts().to_frame().filter(window.holds_start)["start"]
        return cls(
            window, declared, frozenset(starts), any(day.final for day in days if day.day == window.day)
        )

    def measure(
        self,
        tx: Transaction,
        reference: Reference,
        part: Case,
        shards: Collection[int],
        readings: pl.DataFrame,
        starts: Collection[datetime],
    ) -> Measured:
        """`part` is the registry cut to these shards, or to less; `readings` are theirs in this hour."""
        window = self.window
        if prd_shards := Layout.of(reference).prd_shards.intersection(shards):
            complete = completeness.shards_with_any(tx, window.day, prd_shards)
            readings = pl.concat([readings, batches.of_prd_day(tx, Window.of_day(window.day), complete)])
            part = replace(part, prices=facts.load_window(tx, PRICES, window.start - LOOK_BACK, window.end))
        part = replace(part, readings=READINGS.conform(counted(readings, reference.derived(meter_owners))))
        estimated = snapshots.load_many(
            tx, BaselinesCalculated, [f"{window.day}/{shard}" for shard in shards]
        )
        loads = stack([each.loads for each in estimated.values()], BASELINE_LOADS).unique(["meter", "start"])
        return measure(part, self.declared, window, final=self.final, only=list(starts), baselines=loads)
