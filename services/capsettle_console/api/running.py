"""The state of the whole installation, and its parked messages."""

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
from capsettle.runtime.http.listing import Listing, Page
from capsettle.runtime.status import once_idle, status_of
from capsettle_console.gateway import Front, Gateway
from capsettle_console.identity import Holder
from capsettle_console.peers import CONSOLE, PEERS, body_of

router = APIRouter(prefix="/v1", tags=["Running"])

Peer = Literal["registry", "emergency", "metering", "assessment", "billing", "alerting"]
Number = Annotated[int, Path(ge=1, lt=2**63)]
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
    gateway: Front,
    holder: Holder,
    wait_s: Annotated[float, Query(ge=0, le=5, description="Give busy services this long to finish.")] = 0,
) -> list[ServiceStatus]:
    """Each service's readiness and backlog. A participant is told that something is wrong, but not what."""
    if wait_s:
        # In the order in which results flow, so that each is asked once those before it have finished.
        deadline = time.monotonic() + wait_s
        statuses = [await _status(gateway, name, max(0, deadline - time.monotonic())) for name in PEERS]
        statuses.append(await once_idle(gateway.runtime, deadline - time.monotonic()))
    else:
        statuses = await asyncio.gather(
            *(_status(gateway, name) for name in PEERS), status_of(gateway.runtime)
        )
    if holder.participant is not None:  # a reason can name anyone's resource
        for status in statuses:
            status.blocked = ["some results are held back; an operator can see why"][: len(status.blocked)]
            status.problems = ["there is a problem that an operator can see"][: len(status.problems)]
    return statuses


async def _status(gateway: Gateway, service: str, wait_s: float = 0) -> ServiceStatus:
    try:
        return ServiceStatus.model_validate_json(
            await gateway.peers.ask(service, CONSOLE, f"/internal/status?wait_s={wait_s:.2f}")
        )
    except RefusedError as error:
        return ServiceStatus(service=service, ready=False, problems=[str(error)])


@router.get("/parked", response_model=Page)
async def list_parked(
    gateway: Front, holder: Holder, listing: Listing, service: Peer | None = None
) -> Response:
    """For an operator: the messages that could not be handled, each with its reason."""
    asked = (
        gateway.peers.ask(name, holder, "/internal/parked") for name in ([service] if service else PEERS)
    )
    found = [
        each.model_dump() for body in await asyncio.gather(*asked) for each in _MESSAGES.validate_json(body)
    ]
    return await asyncio.to_thread(listing.answer, "parked", pl.DataFrame(found, _PARKED))


@router.post("/parked/{service}/{id}/replay", status_code=204)
async def replay_parked(gateway: Front, holder: Holder, service: Peer, id: Number) -> None:
    """The message stays parked if it fails again."""
    target = f"/internal/parked/{id}/replay".encode()
    await body_of(service, await gateway.peers.open(service, holder, "POST", target))


@router.delete("/parked/{service}/{id}", status_code=204)
async def discard_parked(gateway: Front, holder: Holder, service: Peer, id: Number) -> None:
    await gateway.peers.ask(service, holder, f"/internal/parked/{id}", "DELETE")


@router.post("/resend", status_code=204)
async def resend(gateway: Front, holder: Holder) -> None:
    """For an operator: every service announces again all that it holds. Nothing changes if none was lost."""
    for service in PEERS:
        await body_of(service, await gateway.peers.open(service, holder, "POST", b"/internal/resend"))
