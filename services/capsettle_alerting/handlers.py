"""A handler only stores what it receives and enqueues a check, so that a burst is evaluated once."""

from capsettle.contracts.columns import Stage
from capsettle.contracts.messages.emergency import ClockSet, DayDeclared
from capsettle.contracts.messages.facts import ReferenceChanged
from capsettle.contracts.messages.metering import CoverageChanged, ReadingsAccepted
from capsettle.contracts.messages.results import (
    IntervalAssessed,
    IntervalPriced,
    ShortagesCharged,
    StopLossUsed,
)
from capsettle.contracts.periods import Interval
from capsettle.contracts.tables import TABLES
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.evaluation.check import enqueue_checks, enqueue_due_checks
from capsettle_alerting.store import events, intervals, readings, stop_losses


def on_reference(_: Runtime, tx: Transaction, message: ReferenceChanged) -> None:
    facts.apply(tx, message)
    table = TABLES[message.table]
    # Who is called and who is at risk follow from measuring, and from who has committed what. Figures for a
    # single interval come all through an event, and reach the alerts through that interval's results.
    if {Stage.MEASURE, Stage.ASSESS} & set(table.affects) and not isinstance(table.period, Interval):
        enqueue_due_checks(tx)


def on_clock(_: Runtime, tx: Transaction, message: ClockSet) -> None:
    if snapshots.save(tx, message):
        enqueue_due_checks(tx)


def on_day(_: Runtime, tx: Transaction, message: DayDeclared) -> None:
    if snapshots.save(tx, message):
        if events.replace_day(tx, message):
            enqueue_checks(tx, "withdrawal")
        enqueue_due_checks(tx)


def on_interval(_: Runtime, tx: Transaction, message: IntervalAssessed | IntervalPriced) -> None:
    if snapshots.save(tx, message):
        intervals.insert_new_result(tx, message)
        enqueue_checks(tx, "shortfall", timed=isinstance(message, IntervalAssessed))


def on_stop_loss(_: Runtime, tx: Transaction, message: StopLossUsed) -> None:
    stop_losses.save_usage(tx, message)
    enqueue_checks(tx, "stop_loss")


def on_shortages(_: Runtime, tx: Transaction, message: ShortagesCharged) -> None:
    if snapshots.save(tx, message):
        enqueue_checks(tx, "commitment")


def on_coverage(_: Runtime, tx: Transaction, message: CoverageChanged) -> None:
    if snapshots.save(tx, message):
        enqueue_checks(tx, "data_deadline")


def on_readings(runtime: Runtime, tx: Transaction, message: ReadingsAccepted) -> None:
    readings.insert_unmerged(tx, message.readings, merge_after=message.hour)
    if events.has_imminent_dispatch(tx, runtime.now(tx)):
        enqueue_checks(tx, "at_risk")
