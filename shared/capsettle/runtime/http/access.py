"""What a route can ask for: the runtime, who is calling, and the request's body."""

import hmac
from typing import Annotated

from fastapi import Depends, Request, params
from pydantic import SecretStr, ValidationError

from capsettle.contracts.access import PRINCIPAL_HEADER, Principal
from capsettle.contracts.columns import Table, Writers
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.service import Runtime


async def _runtime(request: Request) -> Runtime:
    runtime: Runtime = request.app.state.runtime
    return runtime


RuntimeDep = Annotated[Runtime, Depends(_runtime)]


def _has_bearer_token(request: Request, secret: SecretStr | None) -> bool:
    given = request.headers.get("Authorization", "").encode()
    return secret is not None and hmac.compare_digest(given, f"Bearer {secret.get_secret_value()}".encode())


async def require_service_secret(request: Request, runtime: RuntimeDep) -> None:
    if not _has_bearer_token(request, runtime.settings.service_secret):
        raise RefusedError(401, "this port is only for the other services; use the console's")


async def require_metrics_token(request: Request, runtime: RuntimeDep) -> None:
    if not (
        _has_bearer_token(request, runtime.settings.metrics_token)
        or _has_bearer_token(request, runtime.settings.service_secret)
    ):
        raise RefusedError(401, "send CAPSETTLE_METRICS_TOKEN, as `Authorization: Bearer TOKEN`")


async def _caller(request: Request, runtime: RuntimeDep) -> Principal:
    await require_service_secret(request, runtime)
    if not runtime.migrated:
        raise RefusedError(503, f"{runtime.service.name} is starting", retry_after_s=1)
    try:
        return Principal.model_validate_json(request.headers.get(PRINCIPAL_HEADER, ""))
    except ValidationError:
        raise RefusedError(401, "the request does not say whom it is for") from None


Caller = Annotated[Principal, Depends(_caller)]


def writer_of(table: Table) -> params.Depends:
    """For a route's `dependencies`: refuse a caller whose role may not change this input table."""

    async def check(caller: Caller) -> None:
        if table.writable_by is Writers.OPERATOR:
            _require_operator(caller)
        _require_not_read_only(caller)

    return params.Depends(check)


def _require_not_read_only(caller: Principal) -> None:
    if caller.role == "read_only":
        raise RefusedError(403, "this key is read-only")


def _require_operator(caller: Principal) -> None:
    if caller.role != "operator":
        raise RefusedError(403, "only an operator's key may do this")


async def _writer(caller: Caller) -> Principal:
    _require_not_read_only(caller)
    return caller


async def _operator(caller: Caller) -> Principal:
    _require_operator(caller)
    return caller


Writer = Annotated[Principal, Depends(_writer)]
Operator = Annotated[Principal, Depends(_operator)]


async def _upload(request: Request, runtime: RuntimeDep) -> bytes:
    most_mb = runtime.settings.max_upload_mb
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > most_mb * 2**20:
            raise RefusedError(413, f"an upload may be at most {most_mb} MB; send it in parts")
    return bytes(body)


Upload = Annotated[bytes, Depends(_upload)]
UPLOAD_SCHEMA = {
    "requestBody": {
        "description": "The file itself, in any supported format, or a JSON array of rows.",
        "required": True,
        "content": {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}},
    }
}
