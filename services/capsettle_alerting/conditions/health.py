"""Whether the installation itself is working: its services, and its destinations."""

from capsettle.contracts.status import ServiceStatus
from capsettle.rules.steps.formatting import format_count
from capsettle_alerting.model.alert_rules import INSTALLATION
from capsettle_alerting.model.lifecycle import Condition, Status


def evaluate_parked(status: ServiceStatus) -> Condition:
    return Condition(
        INSTALLATION,
        status.service,
        Status.FIRING if status.parked else Status.CLEAR,
        message=f"{status.service} has parked {format_count(status.parked, 'message')} that it could not "
        "handle. Results may lack what they held.",
        resolution=f"{status.service} has no parked messages.",
        figures={"parked": status.parked},
    )


def evaluate_service(status: ServiceStatus, max_waiting: int) -> Condition:
    """The reasons for blocked work may name any participant's resource, and only operators see these."""
    waiting = status.lag + status.work + status.outbox
    causes = [*status.problems, *(f"results are held back: {reason}" for reason in status.blocked)]
    if waiting > max_waiting:
        causes.append(f"{waiting:,} messages and recalculations are waiting")
    state = "needs attention" if status.ready else "is not ready"
    return Condition(
        INSTALLATION,
        status.service,
        Status.FIRING if causes or not status.ready else Status.CLEAR,
        message=f"{status.service} {state}: {'; '.join(causes)}.",
        resolution=f"{status.service} is working normally.",
        severity="warning" if status.ready else "critical",
        figures={"waiting": waiting},
    )


def evaluate_destination(name: str, undelivered: int, error: str | None) -> Condition:
    return Condition(
        INSTALLATION,
        f"destination {name}",
        Status.FIRING if undelivered else Status.CLEAR,
        message=f"Destination {name} has not received {format_count(undelivered, 'notice')}: {error}.",
        resolution=f"Nothing is overdue at destination {name}.",
        figures={"destination": name, "waiting": undelivered},
    )
