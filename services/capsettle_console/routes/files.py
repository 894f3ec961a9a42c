"""One route for any supported file: it recognises the tables in it, and sends each to its owner."""

import asyncio
import io
import uuid
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError

from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.previews import PlannedChange
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import READINGS, TABLES
from capsettle.formats.options import ReadOptions
from capsettle.formats.reading import read_file
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import UPLOAD_SCHEMA
from capsettle.runtime.http.previews import DryRun
from capsettle.runtime.http.uploads import Merge, Options
from capsettle_console.gateway import Gateway, GatewayDep
from capsettle_console.gateway.authentication import PrincipalDep
from capsettle_console.gateway.middleware import stream_upload
from capsettle_console.gateway.peers import read_or_raise
from capsettle_console.gateway.previews import (
    OwnedChange,
    is_dry_run,
    planned_change,
    receipts_with_effect,
    run_preview,
    with_owner,
)

router = APIRouter(prefix="/v1", tags=["Inputs"])

PATH = "/v1/files"
_HEAD_BYTES = 2**18


@router.post("/files", openapi_extra=UPLOAD_SCHEMA)
async def submit_file(
    request: Request,
    gateway: GatewayDep,
    principal: PrincipalDep,
    options: Options,
    filename: Annotated[str, Query(max_length=255, description="For messages about the file.")] = "upload",
    idempotency_key: Annotated[
        str | None, Header(min_length=1, max_length=180, description="The submission's id.")
    ] = None,
    merge: Merge = False,  # the owners get it with the rest of the query
    dry_run: DryRun = False,
) -> list[Receipt]:
    """The file is recognised by its content. With several tables, each has a receipt, under `ID/TABLE`."""
    if principal.role == "read_only":
        raise RefusedError(403, "this key is read-only")
    buffer = io.BytesIO()
    max_mb = gateway.runtime.settings.max_upload_mb
    async for chunk in await stream_upload(request, gateway.rate_limits, principal, max_mb):
        buffer.write(chunk)
    data = buffer.getvalue()
    if is_dry_run(request):
        changes = await by_table(gateway, planned_change(request, data))
        return receipts_with_effect(await run_preview(gateway, principal, changes))
    tables = await asyncio.to_thread(_recognise_tables, data, filename, options)
    submission = idempotency_key or uuid.uuid4().hex
    receipts: list[Receipt] = []
    for table in tables:
        owner, target = TABLES[table].owner, f"/v1/{table}?".encode() + request.scope["query_string"]
        headers = {"Idempotency-Key": _id_for(submission, table, tables)}
        try:
            response = await gateway.peers.send(owner, principal, "POST", target, headers=headers, body=data)
            receipts.append(Receipt.model_validate_json(await read_or_raise(owner, response)))
        except (InputError, RefusedError) as error:
            if not receipts:
                raise
            raise _partly_stored_error(error, table, receipts) from None
    return receipts


async def by_table(gateway: Gateway, change: PlannedChange) -> list[OwnedChange]:
    """A file as the changes that `submit_file` would make of it: one for each table that it holds."""
    try:
        options = ReadOptions.model_validate(
            {name: change.parameter(name) for name in change.query if name in ReadOptions.model_fields}
        )
    except ValidationError as error:
        raise RequestValidationError(error.errors()) from None
    tables = await asyncio.to_thread(
        _recognise_tables, change.body, change.parameter("filename") or "upload", options
    )
    ids = {table: change.submission and _id_for(change.submission, table, tables) for table in tables}
    changes = (
        change.model_copy(update={"path": f"/v1/{table}", "submission": ids[table]}) for table in tables
    )
    return [await with_owner(gateway, each) for each in changes]


def _id_for(submission: str, table: str, tables: list[str]) -> str:
    return submission if len(tables) == 1 else f"{submission}/{table}"


def _recognise_tables(data: bytes, filename: str, options: ReadOptions) -> list[str]:
    if len(data) > _HEAD_BYTES:
        # The first lines are enough to recognise a long file of readings. Metering parses the rest.
        with suppress(InputError):
            head = data[:_HEAD_BYTES].rpartition(b"\n")[0]
            if list(read_file(head, filename, options).tables) == [READINGS.name]:
                return [READINGS.name]
    found = read_file(data, filename, options).tables
    return [name for name in TABLES if name in found]


def _partly_stored_error(error: InputError | RefusedError, table: str, receipts: list[Receipt]) -> Exception:
    note = f"the file's {' and '.join(each.table for each in receipts)} were stored, but not its {table}"
    if isinstance(error, InputError):
        return InputError([Finding(code="partly_stored", message=note), *error.problems])
    return RefusedError(error.status, f"{note}: {error}", retry_after_s=error.retry_after_s)
