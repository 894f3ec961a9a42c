"""Takes a preview through the services in turn, passing on the messages that each would publish."""

import asyncio
from collections.abc import Sequence
from inspect import signature
from typing import NamedTuple

from fastapi import Request
from pydantic import TypeAdapter, ValidationError

from capsettle.contracts.access import Principal
from capsettle.contracts.dollars import BillEffect
from capsettle.contracts.previews import (
    DRY_RUN,
    PREVIEW_ORDER,
    PlannedChange,
    Preview,
    StepRequest,
    StepResult,
)
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.status import ServiceStatus
from capsettle.runtime.errors import RefusedError
from capsettle_console.gateway import Gateway
from capsettle_console.gateway.peers import CONSOLE, read_or_raise

_WAIT_FOR_IDLE_S = 2
_FLAG = TypeAdapter(bool)


def is_dry_run(request: Request) -> bool:
    """An unclear value is refused, since taking it for "no" would make the change for real."""
    try:
        return any(_FLAG.validate_python(value) for value in request.query_params.getlist(DRY_RUN))
    except ValidationError:
        raise RefusedError(422, f"{DRY_RUN} must be true or false") from None


def planned_change(request: Request, body: bytes) -> PlannedChange:
    try:
        return PlannedChange.of(
            request.scope["path"],
            request.query_params.multi_items(),
            body,
            is_json=request.headers.get("Content-Type", "").startswith("application/json"),
            submission=request.headers.get("Idempotency-Key"),
        )
    except ValidationError:
        raise RefusedError(
            422, "a dry run's Idempotency-Key must be 1 to 200 characters of plain ASCII"
        ) from None


async def refuse_unsupported_dry_run(request: Request) -> None:
    """For the console's own routes: one that has no dry run must not make its change for real instead."""
    if (
        request.method != "GET"
        and is_dry_run(request)
        and DRY_RUN not in signature(request.scope["endpoint"]).parameters
    ):
        raise RefusedError(422, f"{request.url.path} has no dry run, so nothing was done")


def receipts_with_effect(preview: Preview) -> list[Receipt]:
    """The effect is that of all the changes together, so it is given once, on the last receipt."""
    *earlier, last = preview.receipts
    return [*earlier, last.model_copy(update={"effect": BillEffect.model_validate(preview.model_dump())})]


class OwnedChange(NamedTuple):
    service: str
    change: PlannedChange


async def with_owner(gateway: Gateway, change: PlannedChange) -> OwnedChange:
    """For a route of one of the services."""
    route = await gateway.route_table.resolve("POST", change.path)
    if not route.is_previewable:
        raise RefusedError(422, f"{change.path} has no dry run, so nothing was done")
    return OwnedChange(route.service, change)


async def run_preview(
    gateway: Gateway, principal: Principal, changes: Sequence[OwnedChange], preview_id: str | None = None
) -> Preview:
    """Raises what the first of the changes to be refused would raise."""
    preview, messages = Preview(), list[tuple[str, str]]()
    for service in PREVIEW_ORDER:
        own = [each.change for each in changes if each.service == service]
        if not own and (not messages or preview.unknown):
            continue
        try:
            if not await _is_idle(gateway, service):
                preview.caveats.append(
                    f"{service} was still working on earlier input, which may show here too"
                )
            step = StepRequest(id=preview_id, changes=own, messages=messages)
            result = await _run_step(gateway, principal, service, step)
        except RefusedError as error:
            if own or error.status not in (404, 503):  # 404: it has not been upgraded yet
                raise
            preview.unknown = f"{service} could not take part: {error}"
            continue
        preview.receipts += [receipt.model_copy(update={"dry_run": True}) for receipt in result.receipts]
        preview.dollars += result.dollars
        messages += result.messages
        if result.held_back:
            preview.unknown = f"results would be held back: {result.held_back}"
    return preview


async def _is_idle(gateway: Gateway, service: str) -> bool:
    body = await gateway.peers.fetch(service, CONSOLE, f"/internal/status?wait_s={_WAIT_FOR_IDLE_S}")
    return ServiceStatus.model_validate_json(body).idle


async def _run_step(gateway: Gateway, principal: Principal, service: str, step: StepRequest) -> StepResult:
    body = (await asyncio.to_thread(step.model_dump_json)).encode()
    response = await gateway.peers.send(service, principal, "POST", b"/internal/preview", body=body)
    return await asyncio.to_thread(StepResult.model_validate_json, await read_or_raise(service, response))
