"""Brings the stored alerts in line with their conditions.

A change, its history, its message and its deliveries commit together.
"""

import secrets
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime

from capsettle.contracts.messages.alerts import Alert, AlertChanged, AlertType
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.conditions.withdrawal import TYPES_ABOUT_EVENTS, find_withdrawn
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
    transitions = _with_withdrawals(context, transitions)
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
            conditions += _without_repeats(tx, type_, episode, evaluate(context, episode, own), own)
    no_episode = "The event was withdrawn, cut short or joined to an earlier one."
    return update_alerts(context, type_, conditions, otherwise=no_episode)


def _without_repeats(
    tx: Transaction, type_: AlertType, episode: Episode, conditions: list[Condition], own: Mapping[str, Alert]
) -> list[Condition]:
    """A seller whose alert in this episode has resolved gets another only for a relapse."""
    if all(condition.participant in own for condition in conditions):
        return conditions
    resolved = alerts.load_resolved_between(tx, type_, *episode.subject_range)
    latest = {alert.participant: alert for alert in resolved if alert.participant not in own}
    return [
        condition
        for condition in conditions
        if condition.participant not in latest
        or _is_relapse(condition, latest[condition.participant], episode)
    ]


def _is_relapse(condition: Condition, resolved: Alert, episode: Episode) -> bool:
    """Closing a day ends its episode early, and reopening it brings back what was already reported."""
    if condition.status is not Status.FIRING:
        return False
    outlasted_episode = resolved.resolved_at is not None and resolved.resolved_at >= episode.end
    is_reported = resolved.amendment is None and condition.figures["interval"] <= resolved.figures["interval"]
    return not (outlasted_episode and is_reported)


def withdraw_resolved(context: Context) -> bool:
    """Mark the resolved alerts whose event is gone. An unresolved one is marked as its check resolves it."""
    tx, now = context.tx, context.now
    withdrawn = _find_withdrawn(tx, alerts.load_resolved(tx, TYPES_ABOUT_EVENTS))
    transitions = [Transition(lifecycle.withdraw(alert, now), "changed", alert.paged) for alert in withdrawn]
    apply_transitions(tx, transitions, now)
    return bool(transitions)


def _with_withdrawals(context: Context, transitions: list[Transition]) -> list[Transition]:
    """Mark each alert that resolves after its event was withdrawn, so that one notice says both."""
    resolved = [each.alert for each in transitions if each.change == "resolved"]
    withdrawn = {alert.id for alert in _find_withdrawn(context.tx, resolved)}
    # Results can outlive their event for a moment. An alert that they would open is dropped.
    dropped = withdrawn & {each.alert.id for each in transitions if each.change == "open"}
    return [
        each._replace(alert=lifecycle.withdraw(each.alert, context.now))
        if each.alert.id in withdrawn
        else each
        for each in transitions
        if each.alert.id not in dropped
    ]


def _find_withdrawn(tx: Transaction, resolved: Sequence[Alert]) -> list[Alert]:
    candidates = [alert for alert in resolved if alert.type in TYPES_ABOUT_EVENTS]
    if not candidates:
        return []
    sellers = {alert.participant for alert in candidates if alert.participant}
    return find_withdrawn(candidates, events.load_events(tx), alerts.load_event_alerts(tx, sellers))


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
        (AlertChanged(revision=revision, time=now, change=change, alert=_as_notified(alert)), pages)
        for (alert, change, pages), revision in zip(changes, revisions, strict=True)
    ]
    for message, _ in messages:
        tx.publish(message)
    alerts.insert_history(tx, messages)
    queue.enqueue_notices(tx, [message for message, pages in messages if pages])


def _as_notified(alert: Alert) -> Alert:
    """A receiver that shows only `message` must not be sent figures that a revision has replaced."""
    return alert.model_copy(update={"message": alert.revised_message}) if alert.revised_message else alert
