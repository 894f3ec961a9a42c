"""Brings the stored alerts in line with their conditions.

A change, its history, its message and its deliveries commit together.
"""

import secrets
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

from capsettle.contracts.messages.alerts import Alert, AlertChanged, AlertType
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.delivery import queue
from capsettle_alerting.evaluation.check import Context
from capsettle_alerting.model import lifecycle
from capsettle_alerting.model.episodes import Episode, episodes_of
from capsettle_alerting.model.lifecycle import Condition, Status, Transition
from capsettle_alerting.store import alerts, events

_ID_BYTES = 6


def update_alerts(
    context: Context, type_: AlertType, conditions: Sequence[Condition], *, otherwise: str | None = None
) -> bool:
    """Open, update and resolve one type's alerts. Returns whether any changed state.

    An alert that has no condition is resolved with the message `otherwise`, or without one is left alone.
    """
    tx, now = context.tx, context.now
    unresolved = {(alert.participant, alert.subject): alert for alert in alerts.load_unresolved(tx, type_)}
    ended = [condition.subject for condition in conditions if condition.status is Status.ENDED]
    alerted_before = alerts.load_alerted_subjects(tx, type_, ended) if ended else set()
    transitions: list[Transition] = []
    for condition in conditions:
        key, rules = (condition.participant, condition.subject), context.rules.of(condition.participant)
        if alert := unresolved.pop(key, None):
            transitions += lifecycle.update_alert(alert, condition, rules, now)
        elif condition.status is Status.FIRING or key not in alerted_before:
            transitions += lifecycle.open_alert(secrets.token_hex(_ID_BYTES), type_, condition, rules, now)
    if otherwise:
        transitions += [lifecycle.resolve(alert, otherwise, now) for alert in unresolved.values()]
    apply_transitions(tx, transitions, now)
    return any(transition.change for transition in transitions)


def update_alerts_by_episode(
    context: Context,
    type_: AlertType,
    changed_starts: Sequence[datetime],
    evaluate: Callable[[Context, Episode, Mapping[str, Alert]], list[Condition]],
) -> bool:
    """The same for a type of which a seller has one alert at a time in an episode.

    `evaluate` gets each episode with a changed interval or an unresolved alert, and those alerts by seller.
    """
    tx = context.tx
    unresolved = alerts.load_unresolved(tx, type_)
    conditions = []
    for episode in episodes_of(events.load_events(tx)):
        first, end = episode.subject_range
        # Reversed, so that when two episodes have joined, a seller's earlier alert carries on.
        own = {str(each.participant): each for each in reversed(unresolved) if first <= each.subject < end}
        if own or any(episode.start <= start < episode.end for start in changed_starts):
            # A seller whose alert in this episode has resolved gets another only for a relapse.
            resolved = alerts.load_alerted_participants(tx, type_, first, end) - own.keys()
            conditions += [
                condition
                for condition in evaluate(context, episode, own)
                if condition.status is Status.FIRING or condition.participant not in resolved
            ]
    no_episode = "The event was withdrawn, cut short or joined to an earlier one."
    return update_alerts(context, type_, conditions, otherwise=no_episode)


def escalate_unacknowledged(context: Context) -> bool:
    due = alerts.load_due_to_escalate(context.tx, context.now)
    transitions = [lifecycle.escalate(alert, context.rules.of(alert.participant)) for alert in due]
    apply_transitions(context.tx, transitions, context.now)
    return bool(transitions)


def apply_transitions(tx: Transaction, transitions: Sequence[Transition], now: datetime) -> None:
    """Save the alerts. Publish each change of state, add it to the history and queue its notices."""
    if not transitions:
        return
    last_states = {transition.alert.id: transition.alert for transition in transitions}
    alerts.save_alerts(tx, last_states.values())
    changes = [(alert, change, pages) for alert, change, pages in transitions if change]
    if not changes:
        return
    revisions = alerts.next_revisions(tx, len(changes))
    messages = [
        (AlertChanged(revision=revision, time=now, change=change, alert=alert), pages)
        for (alert, change, pages), revision in zip(changes, revisions, strict=True)
    ]
    for message, _ in messages:
        tx.publish(message)
    alerts.insert_history(tx, messages)
    queue.enqueue_notices(tx, [message for message, pages in messages if pages])
