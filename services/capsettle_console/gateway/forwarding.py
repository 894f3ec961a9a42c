"""The reverse proxy: streams a request to the service that owns its route, and the response back."""

from collections.abc import AsyncIterator

import httpx
from fastapi import Request
from fastapi.responses import Response, StreamingResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from capsettle.contracts.access import IGNORED_PARAMETERS_HEADER
from capsettle.runtime.errors import RefusedError
from capsettle_console.gateway import Gateway, get_gateway
from capsettle_console.gateway.authentication import Identity, require_identity
from capsettle_console.gateway.middleware import stream_upload
from capsettle_console.gateway.peers import read_or_raise, transport_errors_as_503
from capsettle_console.gateway.previews import (
    OwnedChange,
    is_dry_run,
    planned_change,
    receipts_with_effect,
    run_preview,
)
from capsettle_console.gateway.routing import API_PREFIX, Route

# Only these are forwarded, so a caller's key, cookie or forged principal header never reaches a service.
_REQUEST_HEADERS = ("accept", "content-length", "content-type", "idempotency-key", "last-event-id")
_RESPONSE_HEADERS = (
    "content-disposition",
    "content-length",
    "content-type",
    "location",
    "retry-after",
    IGNORED_PARAMETERS_HEADER,
)
_STREAM_FROM_BYTES = 2**16
_MAX_JSON_MB = 1


class Forwarder:
    """Handles each API request that matches none of the console's own routes.

    It is a plain ASGI application, to add as little time as possible to the path of a reading.
    """

    def __init__(self, fallback: ASGIApp) -> None:
        self._fallback = fallback

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith(API_PREFIX):
            return await self._fallback(scope, receive, send)
        request = Request(scope, receive)
        gateway = await get_gateway(request)
        identity = await require_identity(request, gateway)
        route = scope["route"] = await gateway.route_table.resolve(request.method, scope["path"])
        if request.method != "GET" and is_dry_run(request):
            return await (await _dry_run(request, gateway, identity, route))(scope, receive, send)
        upstream = await _send_upstream(request, gateway, identity, route)
        try:
            if upstream.status_code == 401:  # the service rejected the console's secret, not the caller's key
                await read_or_raise(route.service, upstream)
            if request.method != "GET" and route.path.startswith("/v1/keys") and upstream.is_success:
                await gateway.keys.refresh()  # so that a new or revoked key takes effect at once
            response = await _build_response(gateway, identity, route, upstream)
            await response(scope, receive, send)
        finally:
            await upstream.aclose()


async def _dry_run(request: Request, gateway: Gateway, identity: Identity, route: Route) -> Response:
    """The route's receipt with the effect on the bills, or just the effect if it gives no receipt."""
    if not route.is_previewable:
        raise RefusedError(422, f"{route.path} has no dry run, so nothing was done")
    max_mb = gateway.runtime.settings.max_upload_mb
    chunks = await stream_upload(request, gateway.rate_limits, identity.principal, max_mb)
    change = planned_change(request, b"".join([chunk async for chunk in chunks]))
    preview = await run_preview(gateway, identity.principal, [OwnedChange(route.service, change)])
    answer = receipts_with_effect(preview)[0] if preview.receipts else preview
    return Response(answer.model_dump_json(), media_type="application/json")


async def _send_upstream(
    request: Request, gateway: Gateway, identity: Identity, route: Route
) -> httpx.Response:
    target = request.scope["raw_path"]
    if query := request.scope["query_string"]:
        target += b"?" + query
    body = None
    if "content-length" in request.headers or "transfer-encoding" in request.headers:
        max_mb = _MAX_JSON_MB if route.accepts_only_json else gateway.runtime.settings.max_upload_mb
        body = await stream_upload(request, gateway.rate_limits, identity.principal, max_mb)
    headers = {name: request.headers[name] for name in _REQUEST_HEADERS if name in request.headers}
    return await gateway.peers.send(
        route.service, identity.principal, request.method, target, headers=headers, body=body
    )


async def _build_response(
    gateway: Gateway, identity: Identity, route: Route, upstream: httpx.Response
) -> Response:
    """A small body is read whole. A large one, or one of unknown length, is streamed."""
    headers = {name: upstream.headers[name] for name in _RESPONSE_HEADERS if name in upstream.headers}
    is_small = "content-length" in headers and int(headers["content-length"]) < _STREAM_FROM_BYTES
    if upstream.status_code == 204 or is_small:
        with transport_errors_as_503(route.service):
            return Response(await upstream.aread(), upstream.status_code, headers)
    return StreamingResponse(
        _stream_until_revoked(gateway, identity, upstream), upstream.status_code, headers
    )


async def _stream_until_revoked(
    gateway: Gateway, identity: Identity, upstream: httpx.Response
) -> AsyncIterator[bytes]:
    async for chunk in upstream.aiter_raw():
        if not await gateway.keys.find_cached(identity.key_digest):
            return
        yield chunk
