"""Whether an event has been without an end for so long that someone has probably forgotten to enter it."""

from datetime import datetime

from capsettle.contracts.messages.base import instant_key
from capsettle_alerting.conditions.event import describe_event
from capsettle_alerting.model.alert_rules import INSTALLATION, REMIND_OF_OPEN_EVENT
from capsettle_alerting.model.episodes import Event
from capsettle_alerting.model.formatting import format_time
from capsettle_alerting.model.lifecycle import Condition, Status


def evaluate(event: Event, now: datetime) -> Condition | None:
    """The alert is the installation's, since only an operator can end an event."""
    if event.end is not None or now - event.start < REMIND_OF_OPEN_EVENT:
        return None
    return Condition(
        INSTALLATION,
        event.event,
        Status.FIRING,
        message=f"{describe_event(event)}, from {format_time(event.start)}: no end has been entered. Every "
        "interval is assessed and charged until one is, so give its end if it is over.",
        figures={"event": event.event, "start": instant_key(event.start)},
    )
