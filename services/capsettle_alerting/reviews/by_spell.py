"""What shortfalls and silent meters share: each seller has one such alert at a time in a spell."""

from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

from capsettle.contracts.messages.alerts import Alert, AlertType
from capsettle.contracts.messages.base import instant_key
from capsettle_alerting import alerts
from capsettle_alerting.decisions.lifecycle import Condition
from capsettle_alerting.decisions.spells import Spell, spells_of
from capsettle_alerting.reviews import events
from capsettle_alerting.reviews.asking import Moment

Judge = Callable[[Moment, Spell, Mapping[str, Alert]], list[Condition]]

_RECORDED = "SELECT participant FROM alerts WHERE type = :type AND subject >= :first AND subject < :end"


def review(at: Moment, type_: AlertType, unjudged: Sequence[datetime], judge: Judge) -> bool:
    """`judge` gets each spell that has news or an unresolved alert, and those alerts by participant."""
    current = alerts.unresolved(at.tx, type_)
    conditions = []
    for spell in spells_of(events.declared(at.tx)):
        # When two spells have joined, the earlier alert carries on.
        own = {str(alert.participant): alert for alert in reversed(current) if spell.holds(alert.subject)}
        if own or any(spell.start <= start < spell.end for start in unjudged):
            span = {"first": instant_key(spell.start), "end": instant_key(spell.end)}
            recorded = set(at.tx.execute(_RECORDED, type=type_, **span).scalars()) - own.keys()
            conditions += [
                condition
                for condition in judge(at, spell, own)
                if condition.status == "holds" or condition.participant not in recorded
            ]
    gone = "The event was withdrawn, cut short or joined to an earlier one."
    return alerts.reconcile(at.tx, type_, conditions, at.book, at.now, otherwise=gone)
