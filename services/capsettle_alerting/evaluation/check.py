"""What a check is, and how to enqueue one.

Checks run from the work queue, so the service's status counts them as work until they are done. A work item's
batch is the check's name.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from capsettle.contracts.messages.alerts import AlertType
from capsettle.runtime.service import Changes, Runtime
from capsettle.runtime.transaction import WHOLE, Transaction, WorkItem
from capsettle_alerting.model.alert_rules import AlertRuleSet
from capsettle_alerting.store.outstanding import Outstanding

# These strings are stored in the work queue.
WORK_KIND = "review"
DUE_CHECKS = "clock"  # the batch that stands for whichever checks are due
_TIMED = "results"  # the detail of an item that follows from an assessed interval
CheckName = AlertType | Literal["escalation", "meters", "withdrawal"]


@dataclass(frozen=True)
class Context:
    """What every check works with."""

    runtime: Runtime
    tx: Transaction
    rules: AlertRuleSet
    now: datetime


@dataclass(frozen=True)
class Check:
    name: CheckName
    run: Callable[[Context], bool]  # returns whether any alert changed state
    # Whether to run it when the clock, an event or the registry changes.
    is_due: Callable[[Outstanding], bool]


def enqueue_checks(tx: Transaction, *names: CheckName, timed: bool = False) -> None:
    """A `timed` run counts in the metric of the time from a reading to its alert."""
    tx.enqueue(WORK_KIND, [WorkItem(name, detail=_TIMED if timed else WHOLE) for name in names])


def enqueue_due_checks(tx: Transaction) -> None:
    tx.enqueue(WORK_KIND, [WorkItem(DUE_CHECKS)])


def is_timed(changes: Changes) -> bool:
    return _TIMED in changes[WHOLE]
