"""Passing a request to the service that owns its route, and the answer back, without holding either."""

from collections.abc import AsyncIterator

import httpx
from fastapi import Request
from fastapi.responses import Response, StreamingResponse
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope, Send

from capsettle.runtime.errors import RefusedError
from capsettle_console.gateway import gateway_of
from capsettle_console.identity import identify
from capsettle_console.peers import reaching

# Named one by one, so that a caller's key, cookie or claim to be someone never goes further.
_ASKED = ("accept", "content-length", "content-type", "idempotency-key", "last-event-id")
_ANSWERED = ("content-disposition", "content-length", "content-type", "location", "retry-after")
_SMALL_BYTES = 2**16


class Forwarder:
    """Plain ASGI, since readings pass through here."""

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        gateway = await gateway_of(request)
        holder = await identify(request, gateway)
        route = scope["route"] = await gateway.directory.route(request.method, scope["path"])
        has_body = "content-length" in request.headers or "transfer-encoding" in request.headers
        try:
            answer = await gateway.peers.open(
                route.service,
                holder,
                request.method,
                scope["raw_path"] + (b"?" + scope["query_string"] if scope["query_string"] else b""),
                headers={name: request.headers[name] for name in _ASKED if name in request.headers},
                body=request.stream() if has_body else None,
            )
        except ClientDisconnect:
            raise RefusedError(400, "the request ended before its body did") from None
        try:
            if request.method == "DELETE" and route.path.startswith("/v1/keys") and answer.is_success:
                await gateway.keyring.refresh()
            response = await _relayed(route.service, answer)
            await response(scope, receive, send)
        finally:
            await answer.aclose()


async def _relayed(service: str, answer: httpx.Response) -> Response:
    headers = {name: answer.headers[name] for name in _ANSWERED if name in answer.headers}
    if answer.status_code == 204 or int(headers.get("content-length", _SMALL_BYTES)) < _SMALL_BYTES:
        with reaching(service):
            return Response(await answer.aread(), answer.status_code, headers)
    chunks: AsyncIterator[bytes] = answer.aiter_raw()
    return StreamingResponse(chunks, answer.status_code, headers)
