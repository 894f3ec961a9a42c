"""Limits on the size of a request's body, and the security headers of every response."""

from collections.abc import AsyncIterator

from fastapi import Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from capsettle.contracts.access import Principal
from capsettle.runtime.errors import RefusedError
from capsettle_console.gateway.rate_limits import BYTES_PER_MB, RateLimits

_SECURITY_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src-attr 'unsafe-inline';"
    " object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_HTTPS_HEADERS = {"Strict-Transport-Security": "max-age=31536000"}


class SecurityMiddleware:
    """Refuses any body over `max_mb`, and adds each security header that a route has not set itself."""

    def __init__(self, app: ASGIApp, max_mb: int, https: bool) -> None:
        self._app = app
        self._max_mb = max_mb
        self._headers = _SECURITY_HEADERS | (_HTTPS_HEADERS if https else {})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size_bytes = 0

        async def receive_within_limit() -> Message:
            nonlocal size_bytes
            message = await receive()
            size_bytes += len(message.get("body", b""))
            _check_size(size_bytes, self._max_mb)
            return message

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, receive_within_limit, send_with_headers)


def stream_body(request: Request, max_mb: int) -> AsyncIterator[bytes]:
    """The body, up to `max_mb`. One whose `Content-Length` is larger is refused before any of it is read."""
    _check_size(int(request.headers.get("Content-Length", 0)), max_mb)

    async def chunks() -> AsyncIterator[bytes]:
        size_bytes = 0
        async for chunk in request.stream():
            size_bytes += len(chunk)
            _check_size(size_bytes, max_mb)
            yield chunk

    return chunks()


async def stream_upload(
    request: Request, rate_limits: RateLimits, principal: Principal, max_mb: int
) -> AsyncIterator[bytes]:
    """Like `stream_body`, and counted towards the key's upload limit: in advance, if its length is given."""
    body = stream_body(request, max_mb)
    if content_length := request.headers.get("Content-Length"):
        if size_bytes := int(content_length):
            await rate_limits.count_upload(principal.name, size_bytes)
        return body

    async def counted_chunks() -> AsyncIterator[bytes]:
        async for chunk in body:
            if chunk:
                await rate_limits.count_upload(principal.name, len(chunk))
            yield chunk

    return counted_chunks()


def _check_size(size_bytes: int, max_mb: int) -> None:
    if size_bytes > max_mb * BYTES_PER_MB:
        raise RefusedError(413, f"this request may be at most {max_mb} MB; send it in parts")
