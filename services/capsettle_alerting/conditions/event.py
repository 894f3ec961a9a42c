"""Who gets an alert for an event, and what it says."""

from dataclasses import replace
from datetime import datetime

from capsettle.contracts.messages.alerts import Alert
from capsettle.contracts.messages.base import instant_key
from capsettle.rules.kinds import DISPATCH, PAI, TEST
from capsettle_alerting.model.alert_rules import INSTALLATION, AlertRuleSet
from capsettle_alerting.model.episodes import Event
from capsettle_alerting.model.formatting import format_time
from capsettle_alerting.model.lifecycle import ENDED_PREFIX, WITHDRAWN_PREFIX, Condition, Status

_KIND_NAMES = {PAI: "Performance Assessment Intervals", DISPATCH: "Dispatch", TEST: "Test"}


def describe_event(event: Event) -> str:
    name = f"{_KIND_NAMES.get(event.kind, event.kind)} in {event.area}"
    if event.lead_minutes:
        name += f" for {event.lead_minutes}-minute lead times"
    if event.registration:
        name += f" for registration {event.registration}"
    return name


def evaluate(event: Event, sellers: list[str], rule_set: AlertRuleSet, now: datetime) -> list[Condition]:
    """One for the installation, and one for each seller, so that each acknowledges for itself."""
    until = f"to {format_time(event.end)}" if event.end else "until further notice"
    span = f"{describe_event(event)}, from {format_time(event.start)} {until}."
    return [
        Condition(
            participant,
            event.event,
            Status.ENDED if event.end and event.end <= now else Status.FIRING,
            message=span,
            resolution=ENDED_PREFIX + span,
            severity="info",
            figures={
                "event": event.event,
                "start": instant_key(event.start),
                "end": instant_key(event.end) if event.end else None,
            },
            is_recent=event.end is None or now - event.end <= rule_set.of(participant).page_within,
            notify_on=("end",),
        )
        for participant in (INSTALLATION, *sellers)
    ]


def evaluate_withdrawn(alert: Alert) -> Condition:
    """For an alert whose event is no longer declared, or no longer affects its seller."""
    cleared = Condition.clear(alert.participant, alert.subject, WITHDRAWN_PREFIX + alert.message)
    return replace(cleared, amendment="withdrawn", figures=alert.figures)
