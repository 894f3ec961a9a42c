"""Previews of several changes as a whole, and their progress."""

import asyncio

from fastapi import APIRouter, Request
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from redis.exceptions import RedisError

from capsettle.contracts.previews import Preview, PreviewRequest, Progress, progress_key
from capsettle.runtime.errors import RefusedError
from capsettle_console.gateway import GatewayDep
from capsettle_console.gateway.authentication import PrincipalDep
from capsettle_console.gateway.middleware import stream_upload
from capsettle_console.gateway.previews import OwnedChange, run_preview, with_owner
from capsettle_console.routes import files, receipts

router = APIRouter(prefix="/v1", tags=["Inputs"])

_SCHEMA = PreviewRequest.model_json_schema()
_SCHEMA["properties"]["changes"]["items"] = _SCHEMA.pop("$defs")["PlannedChange"]
_BODY = {"requestBody": {"required": True, "content": {"application/json": {"schema": _SCHEMA}}}}


@router.post("/previews", openapi_extra=_BODY)
async def preview_changes(request: Request, gateway: GatewayDep, principal: PrincipalDep) -> Preview:
    """The receipts that these changes would get, and what they would do to the bills. Nothing is stored."""
    if principal.role == "read_only":
        raise RefusedError(403, "this key is read-only")
    # Read here and not by FastAPI, so that the files in it count towards the key's upload limit.
    chunks = await stream_upload(
        request, gateway.rate_limits, principal, gateway.runtime.settings.max_upload_mb
    )
    body = b"".join([chunk async for chunk in chunks])
    try:
        asked = await asyncio.to_thread(PreviewRequest.model_validate_json, body)
    except ValidationError as error:
        raise RequestValidationError(
            [each | {"loc": ("body", *each["loc"])} for each in error.errors()]
        ) from None
    changes: list[OwnedChange] = []
    for change in asked.changes:
        if change.path == files.PATH:
            changes += await files.by_table(gateway, change)
        elif change.path == receipts.UNDO_PATH:
            changes.append(await receipts.plan_undo(gateway, principal, change))
        else:
            changes.append(await with_owner(gateway, change))
    return await run_preview(gateway, principal, changes, asked.id)


@router.get("/previews/{id}")
def get_preview_progress(gateway: GatewayDep, principal: PrincipalDep, id: str) -> Progress | None:
    """How far the preview that this key started under this `id` has come; null before it calculates."""
    try:
        stored = gateway.runtime.redis.get(
            progress_key(gateway.runtime.settings.namespace, principal.name, id)
        )
    except RedisError:
        stored = None
    return Progress.model_validate_json(stored) if isinstance(stored, bytes) else None
