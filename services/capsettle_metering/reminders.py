"""Tells alerting what is still owed, once an event day's data deadline is in sight."""

import time
from datetime import timedelta

import polars as pl

from capsettle.contracts.messages.emergency import DayDeclared
from capsettle.contracts.messages.metering import CoverageChanged
from capsettle.rules.calendar import DAY, eastern_day
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_metering.coverage import owed

_IN_SIGHT = timedelta(days=30)
_LONGEST_PROVISIONAL = 80 * DAY
_REST_TIMES = 50  # counting reads a whole day of readings, so it may take a fiftieth of the time


class Reminders:
    def __init__(self) -> None:
        self._counted_at: tuple[object, ...] = ()
        self._rested_by = 0.0

    def __call__(self, runtime: Runtime) -> None:
        if (began := time.monotonic()) < self._rested_by:
            return
        with runtime.database.transaction() as tx:
            now = runtime.now(tx)
            days = snapshots.declared_days(tx, eastern_day(now) - _LONGEST_PROVISIONAL)
            due = [day for day in days if not day.final and day.deadline - now <= _IN_SIGHT]
            if not due or not tx.try_lock("reminders"):
                return
            submitted = tx.execute("SELECT count(*) FROM submissions").scalar_one()
            state = (submitted, runtime.facts.reference(tx).seq, *(day.revision for day in due))
            if state == self._counted_at:
                return
            for day in due:
                _announce(runtime, tx, day)
        self._counted_at = state
        self._rested_by = began + (time.monotonic() - began) * _REST_TIMES


def _announce(runtime: Runtime, tx: Transaction, day: DayDeclared) -> None:
    by_participant = (
        owed(tx, runtime.facts.reference(tx), day, runtime.now(tx))
        .drop_nulls("seller")
        .group_by(participant="seller")
        .agg(meters=pl.col("meter").n_unique(), hours=pl.col("hours_owed").sum())
        .sort("participant")
    )
    message = CoverageChanged(revision=tx.revision(), day=day.day, deadline=day.deadline, owed=by_participant)
    snapshots.publish_if_changed(tx, message, snapshots.load(tx, CoverageChanged, message.key))
