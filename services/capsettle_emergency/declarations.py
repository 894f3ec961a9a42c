"""Keeps each event day's declaration in step with the actions, the dispatches and the clock."""

from datetime import date, datetime, timedelta

import polars as pl

from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.messages.emergency import DayDeclared
from capsettle.contracts.receipts import Receipt
from capsettle.rules import tariff
from capsettle.rules.calendar import DAY, EASTERN, INSTANT, INTERVAL, Window, day_of, floor_to, midnight
from capsettle.rules.events.declarations import Declarations, declare
from capsettle.runtime.owned_tables import AppliedChange, OwnedTables
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_emergency import checks, store
from capsettle_emergency.events import events_of

# Longer than any emergency has lasted. Without a limit, an event whose end was never entered is never over.
LONGEST_OPEN = timedelta(days=14)
_WARN_IF_OPEN_FOR = timedelta(days=2)


def redeclare(runtime: Runtime, tx: Transaction) -> None:
    """Publish each day whose declaration differs from the one last published."""
    facts.lock(tx)
    case, now = runtime.facts.reference(tx).case, runtime.now(tx)
    declared = declare(case.actions, case.dispatches, now)
    events = events_of(case, declared, now)
    closed = store.load_closed_days(tx)
    earlier = {message.day: message for message in snapshots.declared_days(tx)}
    # An event that has not begun may have no declared interval yet, but its day is published all the same.
    event_days = events.select(day_of(pl.col("start")))["start"]
    # An open event reaches to the end of its first interval at least, and one interval past the present.
    event_end = pl.col("end").fill_null(pl.max_horizontal(pl.col("start") + INTERVAL, now + INTERVAL))
    revision = tx.revision()
    for day in sorted({*declared.days(), *event_days, *earlier}):
        window, deadline = Window.of_day(day), data_deadline(day)
        message = DayDeclared(
            revision=revision,
            day=day,
            final=day in closed or now >= deadline,
            deadline=deadline,
            pais=declared.pais.filter(window.holds_start),
            dispatches=_dispatches_within(declared, window),
            events=events.filter(pl.col("start") < window.end, event_end > window.start),
        )
        snapshots.publish_if_changed(tx, message, earlier.get(day))


def data_deadline(day: date) -> datetime:
    next_month = (day.replace(day=28) + 4 * DAY).replace(day=1)
    return midnight(next_month + tariff.DATA_DEADLINE_DAYS * DAY)


def _dispatches_within(declared: Declarations, window: Window) -> pl.DataFrame:
    cut = declared.dispatches.with_columns(
        pl.col("start").clip(lower_bound=pl.lit(window.start, INSTANT)),
        pl.col("end", "until").clip(upper_bound=pl.lit(window.end, INSTANT)),
    )
    return cut.filter(pl.col("start") < pl.col("until")).sort(pl.all())


def _after_change(runtime: Runtime, tx: Transaction, change: AppliedChange, receipt: Receipt) -> None:
    checks.require_same_kinds(change)
    if not change.withdraw and (stale := _describe_open_ends(change.rows, runtime.now(tx) - LONGEST_OPEN)):
        advice = f"and more than {LONGEST_OPEN.days} days have passed; give its end"
        raise InputError(
            [Finding(code="open_end", column="end", message=f"{one}, {advice}") for one in stale]
        )
    receipt.findings += checks.findings_on_sent_rows(runtime.facts.reference(tx).case, change)
    redeclare(runtime, tx)


OWNED = OwnedTables(message=None, after=_after_change)


def open_end_problems(runtime: Runtime, tx: Transaction) -> list[str]:
    """The actions and dispatches that have been open for so long that their end was probably missed."""
    case, since = runtime.facts.reference(tx).case, runtime.now(tx) - _WARN_IF_OPEN_FOR
    return _describe_open_ends(case.actions, since) + _describe_open_ends(case.dispatches, since)


def _describe_open_ends(rows: pl.DataFrame, since: datetime) -> list[str]:
    """A sentence for each row that began before `since` and has no end."""
    if "end" not in rows.columns:
        return []
    return [
        f"the {row.get('action', 'dispatch')} in {row['area']} "
        f"from {row['start'].astimezone(EASTERN):%Y-%m-%d %H:%M} has no end"
        for row in rows.filter(pl.col("end").is_null(), pl.col("start") < since).to_dicts()
    ]


class IntervalTicker:
    """Redeclares once in each interval, since time alone can lengthen an open event or pass a deadline."""

    def __init__(self) -> None:
        self._declared_for: datetime | None = None

    def __call__(self, runtime: Runtime) -> None:
        with runtime.database.transaction() as tx:
            interval = floor_to(runtime.now(tx), INTERVAL)
            if interval != self._declared_for:
                redeclare(runtime, tx)
        self._declared_for = interval
