"""What an operator must know of the installation itself."""

from capsettle.contracts.status import ServiceStatus
from capsettle_alerting.decisions import wording
from capsettle_alerting.decisions.lifecycle import Condition


def parked(status: ServiceStatus) -> Condition:
    return Condition(
        None,
        status.service,
        "holds" if status.parked else "clear",
        message=f"{status.service} has parked {wording.counted(status.parked, 'message')} that it could not "
        "handle. Results may lack what they held.",
        ending=f"{status.service} has no parked messages.",
        figures={"parked": status.parked},
    )


def service(status: ServiceStatus, most_waiting: int) -> Condition:
    """The reasons for blocked work may name any participant's resource, and only operators see these."""
    waiting = status.lag + status.work + status.outbox
    causes = [*status.problems, *(f"results are held back: {reason}" for reason in status.blocked)]
    if waiting > most_waiting:
        causes.append(f"{waiting:,} messages and recalculations are waiting")
    state = "needs attention" if status.ready else "is not ready"
    return Condition(
        None,
        status.service,
        "holds" if causes or not status.ready else "clear",
        message=f"{status.service} {state}: {'; '.join(causes)}.",
        ending=f"{status.service} is working normally.",
        severity="warning" if status.ready else "critical",
        figures={"waiting": waiting},
    )


def destination(name: str, undelivered: int, error: str) -> Condition:
    return Condition(
        None,
        f"destination {name}",
        "holds" if undelivered else "clear",
        message=f"Destination {name} has not received {wording.counted(undelivered, 'notice')}: {error}.",
        ending=f"Nothing is overdue at destination {name}.",
        figures={"destination": name, "waiting": undelivered},
    )
