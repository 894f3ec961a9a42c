"""At-risk alerts, which last only as long as a dispatch's lead time."""

from capsettle.rules.kinds import PAI
from capsettle_alerting.conditions.at_risk import evaluate, evaluate_cleared, is_watched
from capsettle_alerting.evaluation.check import Check, Context
from capsettle_alerting.evaluation.meters import load_latest_readings
from capsettle_alerting.evaluation.updates import update_alerts
from capsettle_alerting.store import alerts, events
from capsettle_alerting.store.outstanding import Outstanding


def _run(context: Context) -> bool:
    tx, now = context.tx, context.now
    dispatches = {event.event: event for event in events.load_events(tx) if event.kind != PAI}
    watched = [
        dispatch
        for dispatch in dispatches.values()
        if any(is_watched(dispatch, rules, now) for rules in context.rules.all())
    ]
    conditions = []
    if watched:
        case, latest = context.runtime.facts.reference(tx).case, load_latest_readings(context)
        for dispatch in watched:
            conditions += evaluate(case, dispatch, latest, context.rules, now)
    at_risk = {(condition.participant, condition.subject) for condition in conditions}
    conditions += [
        evaluate_cleared(alert, dispatches.get(alert.subject), now)
        for alert in alerts.load_unresolved(tx, "at_risk")
        if (alert.participant, alert.subject) not in at_risk
    ]
    return update_alerts(context, "at_risk", conditions)


def _is_due(outstanding: Outstanding) -> bool:
    return outstanding.imminent_dispatch or "at_risk" in outstanding.unresolved_types


CHECK = Check("at_risk", _run, _is_due)
