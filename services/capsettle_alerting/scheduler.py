"""Runs the checks that are enqueued, and enqueues those that the passing of time makes due."""

from datetime import UTC, datetime

from prometheus_client import Histogram

from capsettle.runtime.service import Changes, Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.checks import CHECKS, shortfall
from capsettle_alerting.evaluation import meters, updates
from capsettle_alerting.evaluation.check import (
    DUE_CHECKS,
    Check,
    Context,
    enqueue_checks,
    enqueue_due_checks,
    is_timed,
)
from capsettle_alerting.store import alerts, intervals, stop_losses
from capsettle_alerting.store.outstanding import load_outstanding

_READING_TO_ALERT = Histogram(
    "capsettle_reading_to_alert_seconds",
    "From accepting a submission to committing the shortfall decision that it led to.",
    ["outcome"],
    buckets=(0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 30, 60, 300),
)
# These run after the alert types' checks, so that an alert which the clock resolves does not escalate first.
_UPKEEP = (
    Check("escalation", updates.escalate_unacknowledged, is_due=lambda found: found.escalations),
    Check("meters", meters.compact_readings, is_due=lambda found: found.unmerged_readings),
    Check("withdrawal", updates.withdraw_resolved, is_due=lambda _: False),  # only a declaration enqueues it
)
_BY_NAME: dict[str, Check] = {check.name: check for check in (*CHECKS, *_UPKEEP)}


def run_check(runtime: Runtime, tx: Transaction, name: str, changes: Changes) -> None:
    if name == DUE_CHECKS:
        _enqueue_each_due(runtime, tx)
        return
    has_changed = _BY_NAME[name].run(Context(runtime, tx, alerts.load_rules(tx), runtime.now(tx)))
    if is_timed(changes) and (accepted_at := tx.trace.accepted_at):
        latency = _READING_TO_ALERT.labels("alert" if has_changed else "no_change")
        tx.after_commit.append(lambda: latency.observe((datetime.now(UTC) - accepted_at).total_seconds()))


def _enqueue_each_due(runtime: Runtime, tx: Transaction) -> None:
    # The request that moved the clock is no submission, and must not be timed as one.
    tx.trace = tx.trace.model_copy(update={"accepted_at": None})
    outstanding = load_outstanding(tx, runtime.now(tx))
    enqueue_checks(tx, *(check.name for check in _BY_NAME.values() if check.is_due(outstanding)))


class ClockWatcher:
    """On a real clock, enqueues the due checks once a minute, and the shortfall check when a hold ends.

    A manual clock moves only by a message, whose handler enqueues them.
    """

    def __init__(self) -> None:
        self._last_minute: datetime | None = None

    def __call__(self, runtime: Runtime) -> None:
        if runtime.settings.manual_clock:
            return
        with runtime.database.transaction() as tx:
            now = runtime.now(tx)
            minute = now.replace(second=0, microsecond=0)
            if minute != self._last_minute:
                _enqueue_each_due(runtime, tx)
            elif intervals.has_ended_hold(tx, minute, now):
                enqueue_checks(tx, "shortfall")
        self._last_minute = minute


def apply_new_rules(runtime: Runtime, tx: Transaction) -> None:
    """New alert rules apply to what is going on, and to each stop-loss, but not to past events."""
    since = runtime.now(tx) - shortfall.WINDOW
    intervals.flag_shortfalls_since(tx, since)
    intervals.flag_gaps_since(tx, since)
    stop_losses.flag_all(tx)
    enqueue_due_checks(tx)
