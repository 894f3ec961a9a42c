"""The declared events, and their alerts."""

from capsettle.runtime.transaction import Transaction
from capsettle_alerting import alerts
from capsettle_alerting.decisions import events
from capsettle_alerting.decisions.lifecycle import Condition
from capsettle_alerting.decisions.spells import Event
from capsettle_alerting.reviews.asking import Moment, Review, any_unresolved

# An event that crosses midnight is in each day's declaration, and the newest is right.
_DECLARED = """
    SELECT DISTINCT ON (event) event, kind, area, lead_minutes, registration, start, "end",
        bool_and(final) OVER (PARTITION BY event)
    FROM events ORDER BY event, revision DESC
"""


def declared(tx: Transaction) -> list[Event]:
    return [Event(*row) for row in tx.execute(_DECLARED)]


def _review(at: Moment) -> bool:
    case = at.runtime.facts.reference(at.tx).case
    news = set(at.tx.execute("UPDATE events SET unjudged = false WHERE unjudged RETURNING event").scalars())
    current = alerts.unresolved(at.tx, "event")
    news |= {alert.subject for alert in current}
    conditions = [
        condition
        for event in declared(at.tx)
        if event.event in news
        for condition in events.judge(event, events.reached(case, event), at.book, at.now)
    ]
    judged = {(condition.participant, condition.subject) for condition in conditions}
    withdrawn = [
        Condition(alert.participant, alert.subject, "clear", ending=f"Withdrawn: {alert.message}")
        for alert in current
        if (alert.participant, alert.subject) not in judged
    ]
    return alerts.reconcile(at.tx, "event", [*withdrawn, *conditions], at.book, at.now)


REVIEW = Review(_review, f"EXISTS (SELECT FROM events WHERE unjudged) OR {any_unresolved('event')}")
