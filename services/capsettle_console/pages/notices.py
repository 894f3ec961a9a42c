"""Why a page's figures may be behind or incomplete. Without this, a blocked calculation would read as $0."""

from capsettle.contracts.status import ServiceStatus
from capsettle_console.pages.page_context import PageContext

# What each service that feeds the bills is doing when it is behind.
_PENDING_WORK = {
    "registry": "a change to the portfolio is being passed on",
    "emergency": "a change to an event is being passed on",
    "metering": "readings are being passed on",
    "assessment": "intervals are being assessed",
    "billing": "charges and credits are being calculated",
}


async def fetch_statuses(context: PageContext) -> list[ServiceStatus]:
    return [ServiceStatus.model_validate(each) for each in await context.fetch_json("/v1/status")]


def describe_problems(statuses: list[ServiceStatus]) -> list[str]:
    notices: list[str] = []
    for status in statuses:
        service = status.service.capitalize()
        notices += [f"Results are held back: {reason}" for reason in status.blocked]
        notices += [f"{service}: {problem.removeprefix(f'{status.service} ')}" for problem in status.problems]
        if status.parked:
            notices.append(f"{service} has set messages aside, so figures may be incomplete")
    return list(dict.fromkeys(notices))


def describe_pending(statuses: list[ServiceStatus]) -> list[str]:
    """Each reason why something that was accepted may not have reached the bills."""
    reasons: list[str] = []
    for status in statuses:
        if status.service not in _PENDING_WORK:
            continue
        service = status.service.capitalize()
        reasons += [f"{service} is held back: {reason}" for reason in status.blocked]
        if status.parked:
            reasons.append(f"{service} has set messages aside, which an operator must replay or discard")
        if not status.ready:
            reasons.append(f"{service} is not ready")
        elif not status.idle:
            reasons.append(f"{service} is behind: {_PENDING_WORK[status.service]}")
    return reasons
