"""Routes for running an installation: every service's status, parked messages, and resending."""

import asyncio
import time
from typing import Annotated, Literal

import polars as pl
from fastapi import APIRouter, Path, Query
from fastapi.responses import Response
from pydantic import TypeAdapter

from capsettle.contracts.status import ParkedMessage, ServiceStatus
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.listing import Listing, page_of
from capsettle.runtime.status import once_idle, status_of
from capsettle_console.gateway import Gateway, GatewayDep
from capsettle_console.gateway.authentication import PrincipalDep
from capsettle_console.gateway.peers import CONSOLE, PEERS, read_or_raise

router = APIRouter(prefix="/v1", tags=["Running"])

PeerName = Literal["registry", "emergency", "metering", "assessment", "billing", "alerting"]
ParkedId = Annotated[int, Path(ge=1, lt=2**63)]
_MESSAGES = TypeAdapter(list[ParkedMessage])
_PARKED = pl.Schema(
    {
        "service": pl.String(),
        "id": pl.Int64(),
        "parked_at": INSTANT,
        **dict.fromkeys(("topic", "reason", "excerpt"), pl.String()),
    }
)


@router.get("/status")
async def get_status(
    gateway: GatewayDep,
    principal: PrincipalDep,
    wait_s: Annotated[float, Query(ge=0, le=5, description="Give busy services this long to finish.")] = 0,
) -> list[ServiceStatus]:
    """Each service's readiness and backlog. A participant sees that something is wrong, but not what."""
    if wait_s:
        # Ask in the order in which results flow, so that each service is asked after those that feed it.
        deadline = time.monotonic() + wait_s
        statuses = [await _fetch_status(gateway, name, max(0, deadline - time.monotonic())) for name in PEERS]
        statuses.append(await once_idle(gateway.runtime, deadline - time.monotonic()))
    else:
        statuses = await asyncio.gather(
            *(_fetch_status(gateway, name) for name in PEERS), status_of(gateway.runtime)
        )
    if principal.participant is not None:
        for status in statuses:
            _redact_reasons(status)
    return statuses


def _redact_reasons(status: ServiceStatus) -> None:
    """A reason can name another participant's resource."""
    if status.blocked:
        status.blocked = ["some results are held back; an operator can see why"]
    if status.problems:
        status.problems = ["there is a problem that an operator can see"]


async def _fetch_status(gateway: Gateway, service: str, wait_s: float = 0) -> ServiceStatus:
    try:
        return ServiceStatus.model_validate_json(
            await gateway.peers.fetch(service, CONSOLE, f"/internal/status?wait_s={wait_s:.2f}")
        )
    except RefusedError as error:
        return ServiceStatus(service=service, ready=False, problems=[str(error)])


@router.get("/parked", response_model=page_of("ParkedMessage", _PARKED))
async def list_parked(
    gateway: GatewayDep, principal: PrincipalDep, listing: Listing, service: PeerName | None = None
) -> Response:
    """For an operator: the messages that could not be handled, each with its reason."""
    services = [service] if service else PEERS
    bodies = await asyncio.gather(
        *(gateway.peers.fetch(name, principal, "/internal/parked") for name in services)
    )
    rows = [message.model_dump() for body in bodies for message in _MESSAGES.validate_json(body)]
    return await asyncio.to_thread(listing.answer, "parked", pl.DataFrame(rows, _PARKED))


@router.post("/parked/{service}/{id}/replay", status_code=204)
async def replay_parked(
    gateway: GatewayDep, principal: PrincipalDep, service: PeerName, id: ParkedId
) -> None:
    """The message stays parked if it fails again."""
    target = f"/internal/parked/{id}/replay".encode()
    await read_or_raise(service, await gateway.peers.send(service, principal, "POST", target))


@router.delete("/parked/{service}/{id}", status_code=204)
async def discard_parked(
    gateway: GatewayDep, principal: PrincipalDep, service: PeerName, id: ParkedId
) -> None:
    await gateway.peers.fetch(service, principal, f"/internal/parked/{id}", "DELETE")


@router.post("/resend", status_code=204)
async def resend(gateway: GatewayDep, principal: PrincipalDep) -> None:
    """For an operator: every service publishes its stored state again. Harmless if no message was lost."""
    for service in PEERS:
        await read_or_raise(
            service, await gateway.peers.send(service, principal, "POST", b"/internal/resend")
        )
