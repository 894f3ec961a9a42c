"""At-risk alerts, which last only as long as a lead time."""

from capsettle.rules.kinds import PAI
from capsettle_alerting import alerts
from capsettle_alerting.decisions import at_risk
from capsettle_alerting.decisions.lifecycle import Condition
from capsettle_alerting.reviews import events, meters
from capsettle_alerting.reviews.asking import Moment, Review, any_unresolved

IN_A_LEAD_TIME = """EXISTS (
    SELECT FROM events WHERE kind <> 'pai' AND start > :now AND start <= :now + interval '2 hours'
)"""


def _review(at: Moment) -> bool:
    dispatches = {event.event: event for event in events.declared(at.tx) if event.kind != PAI}
    watched = [
        dispatch
        for dispatch in dispatches.values()
        if any(at_risk.is_watched(dispatch, rules, at.now) for rules in at.book.all())
    ]
    conditions = []
    if watched:
        case, latest = at.runtime.facts.reference(at.tx).case, meters.latest(at)
        conditions = [each for one in watched for each in at_risk.judge(case, one, latest, at.book, at.now)]
    at_risk_now = {(condition.participant, condition.subject) for condition in conditions}
    for alert in alerts.unresolved(at.tx, "at_risk"):
        if (alert.participant, alert.subject) not in at_risk_now:
            if alert.subject not in dispatches:
                ending = "The dispatch was withdrawn."
            elif dispatches[alert.subject].start <= at.now:
                ending = "The lead time is over. A site that is still behind will show as a shortfall."
            else:
                ending = f"{alert.participant}'s sites are near their levels."
            conditions.append(Condition(alert.participant, alert.subject, "clear", ending=ending))
    return alerts.reconcile(at.tx, "at_risk", conditions, at.book, at.now)


REVIEW = Review(_review, f"{IN_A_LEAD_TIME} OR {any_unresolved('at_risk')}")
