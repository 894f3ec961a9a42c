"""One route for any supported file."""

import asyncio
import io
import uuid
from contextlib import suppress
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request

from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import READINGS, TABLES
from capsettle.formats.options import ReadOptions
from capsettle.formats.reading import read_file
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.access import UPLOAD_SCHEMA
from capsettle.runtime.http.uploads import Options
from capsettle_console.gateway import Front
from capsettle_console.guards import upload
from capsettle_console.identity import Holder
from capsettle_console.peers import body_of

router = APIRouter(prefix="/v1", tags=["Inputs"])

_HEAD_BYTES = 2**18


@router.post("/files", openapi_extra=UPLOAD_SCHEMA)
async def submit_file(
    request: Request,
    gateway: Front,
    holder: Holder,
    options: Options,
    filename: Annotated[str, Query(max_length=255, description="For messages about the file.")] = "upload",
    idempotency_key: Annotated[
        str | None, Header(min_length=1, max_length=180, description="The submission's id.")
    ] = None,
) -> list[Receipt]:
    """The file is recognised by its content. With several tables, each has a receipt, under `ID/TABLE`."""
    if holder.role == "read_only":
        raise RefusedError(403, "this key is read-only")
    buffer = io.BytesIO()
    async for chunk in await upload(request, gateway, holder, gateway.runtime.settings.max_upload_mb):
        buffer.write(chunk)
    data = buffer.getvalue()
    tables = await asyncio.to_thread(_tables_in, data, filename, options)
    submission = idempotency_key or uuid.uuid4().hex
    receipts: list[Receipt] = []
    for table in tables:
        owner, target = TABLES[table].owner, f"/v1/{table}?".encode() + request.scope["query_string"]
        headers = {"Idempotency-Key": submission if len(tables) == 1 else f"{submission}/{table}"}
        try:
            answer = await gateway.peers.open(owner, holder, "POST", target, headers=headers, body=data)
            receipts.append(Receipt.model_validate_json(await body_of(owner, answer)))
        except (InputError, RefusedError) as error:
            if not receipts:
                raise
            raise _partly_stored(error, table, receipts) from None
    return receipts


def _tables_in(data: bytes, filename: str, options: ReadOptions) -> list[str]:
    if len(data) > _HEAD_BYTES:
        # A long file of readings shows what it is in its first lines, and metering reads it all anyway.
        with suppress(InputError):
            head = data[:_HEAD_BYTES].rpartition(b"\n")[0]
            if list(read_file(head, filename, options).tables) == [READINGS.name]:
                return [READINGS.name]
    held = read_file(data, filename, options).tables
    return [name for name in TABLES if name in held]


def _partly_stored(error: InputError | RefusedError, table: str, receipts: list[Receipt]) -> Exception:
    note = f"the file's {' and '.join(each.table for each in receipts)} were stored, but not its {table}"
    if isinstance(error, InputError):
        return InputError([Finding(code="partly_stored", message=note), *error.problems])
    return RefusedError(error.status, f"{note}: {error}", retry_after_s=error.retry_after_s)
