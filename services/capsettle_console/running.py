"""The state of the whole installation, gathered from its services."""

import asyncio

from fastapi import APIRouter

from capsettle.contracts.status import ServiceStatus
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.status import status_of
from capsettle_console.gateway import Front, Gateway
from capsettle_console.identity import Holder
from capsettle_console.peers import CONSOLE, PEERS

router = APIRouter(prefix="/v1", tags=["Running"])


@router.get("/status")
async def get_status(gateway: Front, holder: Holder) -> list[ServiceStatus]:
    """Each service's readiness and backlog. A participant is told that something is wrong, but not what."""
    statuses = await asyncio.gather(*(_status(gateway, name) for name in PEERS), status_of(gateway.runtime))
    if holder.participant is not None:  # a reason can name anyone's resource
        for status in statuses:
            status.blocked = ["some results are held back; an operator can see why"][: len(status.blocked)]
            status.problems = ["there is a problem that an operator can see"][: len(status.problems)]
    return statuses


async def _status(gateway: Gateway, service: str) -> ServiceStatus:
    try:
        return ServiceStatus.model_validate_json(
            await gateway.peers.ask(service, CONSOLE, "/internal/status")
        )
    except RefusedError as error:
        return ServiceStatus(service=service, ready=False, problems=[str(error)])
