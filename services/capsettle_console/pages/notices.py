"""Why the figures on a page may be behind or incomplete."""

from capsettle.contracts.status import ServiceStatus
from capsettle_console.visitors import Visit


async def notices(visitor: Visit) -> list[str]:
    found: list[str] = []
    for status in map(ServiceStatus.model_validate, (await visitor.call("GET", "/v1/status")).json()):
        found += [f"Results are held back: {reason}." for reason in status.blocked]
        found += [f"{status.service.capitalize()}: {problem}." for problem in status.problems]
        if status.parked:
            found.append(
                f"{status.service.capitalize()} has set messages aside, so figures may be incomplete."
            )
    return list(dict.fromkeys(found))
