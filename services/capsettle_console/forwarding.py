"""Passing a request to the service that owns its route, and the answer back, without holding either."""

from collections.abc import AsyncIterator

import httpx
from fastapi import Request
from fastapi.responses import Response, StreamingResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from capsettle_console.directory import API_PREFIX
from capsettle_console.gateway import Gateway, gateway_of
from capsettle_console.guards import upload
from capsettle_console.identity import Identity, identify
from capsettle_console.peers import body_of, reaching

# Named one by one, so that a caller's key, cookie or claim to be someone never goes further.
_ASKED = ("accept", "content-length", "content-type", "idempotency-key", "last-event-id")
_ANSWERED = ("content-disposition", "content-length", "content-type", "location", "retry-after")
_SMALL_BYTES = 2**16
_JSON_MB = 1


class Forwarder:
    """Takes what no route of the console's own does. Plain ASGI, since readings pass through here."""

    def __init__(self, otherwise: ASGIApp) -> None:
        self._otherwise = otherwise

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith(API_PREFIX):
            return await self._otherwise(scope, receive, send)
        request = Request(scope, receive)
        gateway = await gateway_of(request)
        identity = await identify(request, gateway)
        route = scope["route"] = await gateway.directory.route(request.method, scope["path"])
        has_body = "content-length" in request.headers or "transfer-encoding" in request.headers
        most_mb = _JSON_MB if route.takes_json else gateway.runtime.settings.max_upload_mb
        answer = await gateway.peers.open(
            route.service,
            identity.principal,
            request.method,
            scope["raw_path"] + (b"?" + scope["query_string"] if scope["query_string"] else b""),
            headers={name: request.headers[name] for name in _ASKED if name in request.headers},
            body=await upload(request, gateway, identity.principal, most_mb) if has_body else None,
        )
        try:
            if answer.status_code == 401:  # the service doubts us, not the caller
                await body_of(route.service, answer)
            if request.method != "GET" and route.path.startswith("/v1/keys") and answer.is_success:
                await gateway.keyring.refresh()
            headers = {name: answer.headers[name] for name in _ANSWERED if name in answer.headers}
            if answer.status_code == 204 or int(headers.get("content-length", _SMALL_BYTES)) < _SMALL_BYTES:
                with reaching(route.service):
                    response = Response(await answer.aread(), answer.status_code, headers)
            else:
                response = StreamingResponse(
                    _in_force(gateway, identity, answer), answer.status_code, headers
                )
            await response(scope, receive, send)
        finally:
            await answer.aclose()


async def _in_force(gateway: Gateway, identity: Identity, answer: httpx.Response) -> AsyncIterator[bytes]:
    """A stream ends when its key is revoked."""
    async for chunk in answer.aiter_raw():
        if not await gateway.keyring.known(identity.key_digest):
            return
        yield chunk
