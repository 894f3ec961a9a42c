"""For every request to the public port: a bound on its size, and headers that restrain a browser."""

from collections.abc import AsyncIterator

from fastapi import Request
from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from capsettle.contracts.access import Principal
from capsettle.runtime.errors import RefusedError
from capsettle_console.gateway import Gateway

_MB = 2**20
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; style-src-attr 'unsafe-inline';"
    " object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def _check_size(size: int, most_mb: int) -> None:
    if size > most_mb * _MB:
        raise RefusedError(413, f"this request may be at most {most_mb} MB; send it in parts")


def bounded(request: Request, most_mb: int) -> AsyncIterator[bytes]:
    """The body. One that declares too great a length is refused before any of it is read."""
    _check_size(int(request.headers.get("Content-Length", 0)), most_mb)

    async def chunks() -> AsyncIterator[bytes]:
        size = 0
        async for chunk in request.stream():
            _check_size(size := size + len(chunk), most_mb)
            yield chunk

    return chunks()


async def upload(request: Request, gateway: Gateway, holder: Principal, most_mb: int) -> AsyncIterator[bytes]:
    """Like `bounded`, and charged to the key's allowance: beforehand, if it declares its length."""
    body = bounded(request, most_mb)
    if declared := request.headers.get("Content-Length"):
        if int(declared):
            await gateway.rates.spend(gateway.uploads, holder.name, int(declared))
        return body

    async def charged() -> AsyncIterator[bytes]:
        async for chunk in body:
            if chunk:
                await gateway.rates.spend(gateway.uploads, holder.name, len(chunk))
            yield chunk

    return charged()


class Guarded:
    def __init__(self, app: ASGIApp, most_mb: int, https: bool) -> None:
        self._app = app
        self._most_mb = most_mb
        self._headers = _HEADERS | ({"Strict-Transport-Security": "max-age=31536000"} if https else {})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        size = 0

        async def receive_bounded() -> Message:
            nonlocal size
            message = await receive()
            size += len(message.get("body", b""))
            _check_size(size, self._most_mb)
            return message

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in self._headers.items():
                    headers.setdefault(name, value)
            await send(message)

        await self._app(scope, receive_bounded, send_guarded)
