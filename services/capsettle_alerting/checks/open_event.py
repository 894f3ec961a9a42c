"""Reminders of events that were left without an end."""

from capsettle_alerting.conditions.open_event import evaluate
from capsettle_alerting.evaluation.check import Check, Context
from capsettle_alerting.evaluation.updates import update_alerts
from capsettle_alerting.store import events
from capsettle_alerting.store.outstanding import Outstanding


def _run(context: Context) -> bool:
    conditions = (evaluate(event, context.now) for event in events.load_events(context.tx))
    firing = [condition for condition in conditions if condition]
    return update_alerts(context, "open_event", firing, otherwise="The event has an end, or was withdrawn.")


def _is_due(outstanding: Outstanding) -> bool:
    return outstanding.long_open_events or "open_event" in outstanding.unresolved_types


CHECK = Check("open_event", _run, _is_due)
