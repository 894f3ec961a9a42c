"""Which alerts a destination takes."""

from collections.abc import Collection
from typing import NamedTuple

from capsettle.contracts.messages.alerts import Alert, AlertType, Severity
from capsettle_alerting.decisions.lifecycle import SEVERITIES


class Route(NamedTuple):
    name: str
    participant: str | None  # None takes everyone's alerts, and the installation's
    types: Collection[AlertType]  # empty takes every type
    min_severity: Severity

    def takes(self, alert: Alert) -> bool:
        if self.participant is None:
            # An event has an alert for each participant that it reaches. One is enough for whoever sees all.
            is_theirs = alert.type != "event" or alert.participant is None
        else:
            is_theirs = alert.participant == self.participant
        is_grave_enough = SEVERITIES.index(alert.severity) >= SEVERITIES.index(self.min_severity)
        return is_theirs and is_grave_enough and (not self.types or alert.type in self.types)
