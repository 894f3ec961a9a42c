"""Event alerts: a PAI, dispatch or test was declared, changed or ended."""

from dataclasses import asdict

from capsettle.rules.events.called import called_sellers
from capsettle_alerting.conditions.event import evaluate, evaluate_withdrawn
from capsettle_alerting.evaluation.check import Check, Context
from capsettle_alerting.evaluation.updates import update_alerts
from capsettle_alerting.store import alerts, events
from capsettle_alerting.store.outstanding import Outstanding


def _run(context: Context) -> bool:
    tx = context.tx
    case = context.runtime.facts.reference(tx).case
    changed = events.claim_changed(tx)
    unresolved = alerts.load_unresolved(tx, "event")
    wanted = changed | {alert.subject for alert in unresolved}
    conditions = [
        condition
        for event in events.load_events(tx)
        if event.event in wanted
        for condition in evaluate(event, called_sellers(case, asdict(event)), context.rules, context.now)
    ]
    evaluated = {(condition.participant, condition.subject) for condition in conditions}
    withdrawn = [
        evaluate_withdrawn(alert)
        for alert in unresolved
        if (alert.participant, alert.subject) not in evaluated
    ]
    return update_alerts(context, "event", [*withdrawn, *conditions])


def _is_due(outstanding: Outstanding) -> bool:
    return outstanding.changed_events or "event" in outstanding.unresolved_types


CHECK = Check("event", _run, _is_due)
