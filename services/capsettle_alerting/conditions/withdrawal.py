"""Whether the event behind an alert has been withdrawn."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime

from capsettle.contracts.messages.alerts import Alert, AlertType
from capsettle.rules.calendar import INTERVAL
from capsettle_alerting.model.alert_rules import INSTALLATION
from capsettle_alerting.model.episodes import Event

_SUBJECT_IS_EVENT: tuple[AlertType, ...] = ("event", "at_risk")
# The subject of the others is an interval.
TYPES_ABOUT_EVENTS: tuple[AlertType, ...] = (*_SUBJECT_IS_EVENT, "shortfall", "silent_meter")


def find_withdrawn(
    candidates: Iterable[Alert], declared: Sequence[Event], event_alerts: Iterable[Alert]
) -> list[Alert]:
    """`event_alerts` are the installation's and the candidates' sellers'. They say whom each event called."""
    names = {event.event for event in declared}
    called: dict[str | None, list[Alert]] = defaultdict(list)
    for each in event_alerts:
        called[each.participant].append(each)
    evaluated = {each.subject for each in called[INSTALLATION] if each.amendment is None}

    def is_withdrawn(alert: Alert) -> bool:
        if alert.type in _SUBJECT_IS_EVENT:
            return alert.subject not in names
        standing = {event.event for event in declared if _overlaps(alert, event.start, event.end)}
        own = {each.subject for each in called[alert.participant] if _overlaps(alert, *_span_of(each))}
        # Another seller's event at the same time does not keep the alert. An event that has no alert yet
        # does, since it may call on this seller.
        return not standing or bool(own and own.isdisjoint(standing) and standing <= evaluated)

    return [alert for alert in candidates if is_withdrawn(alert)]


def _overlaps(alert: Alert, start: datetime, end: datetime | None) -> bool:
    first, last = sorted(map(datetime.fromisoformat, (alert.subject, alert.figures["interval"])))
    return start < last + INTERVAL and (end is None or first < end)


def _span_of(event_alert: Alert) -> tuple[datetime, datetime | None]:
    start, end = event_alert.figures["start"], event_alert.figures["end"]
    return datetime.fromisoformat(start), datetime.fromisoformat(end) if end else None
