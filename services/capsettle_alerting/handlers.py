"""A handler only stores what it hears and asks for a review, so that a burst is judged once."""

import polars as pl

from capsettle.contracts.columns import Stage
from capsettle.contracts.frames import pack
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
from capsettle_alerting.reviews.asking import CLOCK, RESULTS, ask
from capsettle_alerting.reviews.at_risk import IN_A_LEAD_TIME

_EVENT_COLUMNS = ("event", "kind", "area", "lead_minutes", "registration", "start", "end")
_KEEP_STOP_LOSSES = """
    INSERT INTO stop_losses AS kept (year, participant, account, revision, used_cents, limit_cents)
    SELECT :year, seller, account, :revision, used_cents, limit_cents
    FROM json_to_recordset(CAST(:rows AS json))
        AS given (seller text, account text, used_cents bigint, limit_cents bigint)
    ON CONFLICT (year, participant, account) DO UPDATE SET revision = excluded.revision, unjudged = true,
        used_cents = excluded.used_cents, limit_cents = excluded.limit_cents
    WHERE kept.revision < excluded.revision
"""


def reference_changed(_: Runtime, tx: Transaction, message: ReferenceChanged) -> None:
    facts.apply(tx, message)
    table = TABLES[message.table]
    # Who is called and who is at risk follow from measuring, and from who has committed what. Figures for a
    # single interval come all through an event, and reach the alerts through that interval's results.
    if {Stage.MEASURE, Stage.ASSESS} & set(table.affects) and not isinstance(table.period, Interval):
        ask(tx, CLOCK)


def clock_set(_: Runtime, tx: Transaction, message: ClockSet) -> None:
    if snapshots.save(tx, message):
        ask(tx, CLOCK)


def day_declared(_: Runtime, tx: Transaction, message: DayDeclared) -> None:
    if snapshots.save(tx, message):
        tx.execute("DELETE FROM events WHERE day = :day", day=message.day)
        stamps = {"day": pl.lit(message.day), "revision": message.revision, "final": message.final}
        tx.copy("events", message.events.select(*_EVENT_COLUMNS, **stamps).unique("event"))
        ask(tx, CLOCK)


def interval_changed(_: Runtime, tx: Transaction, message: IntervalAssessed | IntervalPriced) -> None:
    if snapshots.save(tx, message):
        tx.execute("INSERT INTO unread VALUES (:type, :start)", type=message.type, start=message.start)
        ask(tx, "shortfall", because=RESULTS if isinstance(message, IntervalAssessed) else "")


def stop_loss_used(_: Runtime, tx: Transaction, message: StopLossUsed) -> None:
    rows = message.accounts.write_json()
    tx.execute(_KEEP_STOP_LOSSES, year=message.year, revision=message.revision, rows=rows)
    ask(tx, "stop_loss")


def shortages_charged(_: Runtime, tx: Transaction, message: ShortagesCharged) -> None:
    if snapshots.save(tx, message):
        ask(tx, "commitment")


def coverage_changed(_: Runtime, tx: Transaction, message: CoverageChanged) -> None:
    if snapshots.save(tx, message):
        ask(tx, "data_deadline")


def readings_accepted(runtime: Runtime, tx: Transaction, message: ReadingsAccepted) -> None:
    sql = "INSERT INTO readings VALUES (%(hour)s, false, %(rows)b) RETURNING true"
    tx.blobs(sql, hour=message.hour, rows=pack(message.readings))
    if tx.execute(f"SELECT {IN_A_LEAD_TIME}", now=runtime.now(tx)).scalar_one():
        ask(tx, "at_risk")
