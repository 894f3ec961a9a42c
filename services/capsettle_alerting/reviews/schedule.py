"""Runs the reviews, and asks for those that the passing of time makes due."""

from datetime import UTC, datetime

from prometheus_client import Histogram

from capsettle.runtime.service import Changes, Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_alerting import alerts
from capsettle_alerting.decisions import lifecycle
from capsettle_alerting.reviews import at_risk, commitments, events, limits, meters, shortfall, silence
from capsettle_alerting.reviews.asking import CLOCK, RESULTS, Moment, Review, ask

_READING_TO_ALERT = Histogram(
    "capsettle_reading_to_alert_seconds",
    "From accepting a submission to committing the shortfall decision that it led to.",
    ["outcome"],
    buckets=(0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 10, 30, 60, 300),
)
_HOLD_JUST_ENDED = (
    "SELECT EXISTS (SELECT FROM standings WHERE unjudged AND held_until BETWEEN :minute AND :now)"
)


def _escalate(at: Moment) -> bool:
    waiting = alerts.where(at.tx, "escalates_at <= :now", now=at.now)
    alerts.record(
        at.tx, [lifecycle.unanswered(each, at.book.of(each.participant)) for each in waiting], at.now
    )
    return bool(waiting)


# In the order in which they run: what the clock resolves must not escalate first.
_REVIEWS = {
    "event": events.REVIEW,
    "shortfall": shortfall.REVIEW,
    "at_risk": at_risk.REVIEW,
    "silent_meter": silence.REVIEW,
    "stop_loss": limits.STOP_LOSS,
    "commitment": commitments.REVIEW,
    "data_deadline": limits.DATA_DEADLINE,
    "escalation": Review(_escalate, "EXISTS (SELECT FROM alerts WHERE escalates_at <= :now)"),
    "meters": meters.REVIEW,
}


def review(runtime: Runtime, tx: Transaction, name: str, marks: Changes) -> None:
    if name == CLOCK:
        ask_for_due(runtime, tx)
        return
    changed = _REVIEWS[name].run(Moment(runtime, tx, alerts.rule_book(tx), runtime.now(tx)))
    if RESULTS in marks[""] and (accepted_at := tx.trace.accepted_at):
        timed = _READING_TO_ALERT.labels("alert" if changed else "no_change")
        tx.after_commit.append(lambda: timed.observe((datetime.now(UTC) - accepted_at).total_seconds()))


def ask_for_due(runtime: Runtime, tx: Transaction) -> None:
    # The request that moved the clock is no submission, and must not be timed as one.
    tx.trace = tx.trace.model_copy(update={"accepted_at": None})
    due = tx.execute(f"SELECT {', '.join(each.due for each in _REVIEWS.values())}", now=runtime.now(tx)).one()
    ask(tx, *(name for name, is_due in zip(_REVIEWS, due, strict=True) if is_due))


class PassingTime:
    """On a real clock, looks once a minute and when a hold ends. A manual one moves only by a message."""

    def __init__(self) -> None:
        self._looked_in: datetime | None = None

    def __call__(self, runtime: Runtime) -> None:
        if runtime.settings.manual_clock:
            return
        with runtime.database.transaction() as tx:
            now = runtime.now(tx)
            minute = now.replace(second=0, microsecond=0)
            if minute != self._looked_in:
                ask_for_due(runtime, tx)
            elif tx.execute(_HOLD_JUST_ENDED, now=now, minute=minute).scalar_one():
                ask(tx, "shortfall")
        self._looked_in = minute


def rules_changed(runtime: Runtime, tx: Transaction) -> None:
    """New rules apply to what is going on, and to each stop-loss. Past events are not judged again."""
    since = runtime.now(tx) - shortfall.WINDOW
    tx.execute("UPDATE standings SET unjudged = true WHERE start >= :since AND short_mw > 0", since=since)
    tx.execute("UPDATE gaps SET unjudged = true WHERE start >= :since", since=since)
    tx.execute("UPDATE stop_losses SET unjudged = true")
    ask(tx, CLOCK)
