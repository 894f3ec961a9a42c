"""What a web page is given: who is signed in, their CSRF token, and the API as they would see it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any
from urllib.parse import urlencode

import httpx
import polars as pl
from fastapi import Depends, Request
from fastapi.responses import RedirectResponse

from capsettle.client.connection import query_of
from capsettle.contracts.access import CORRELATION_HEADER, Principal
from capsettle.contracts.frames import unpack
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.logs import current_trace
from capsettle_console.gateway import Front
from capsettle_console.identity import COUNTED, CSRF_HEADER, is_forgeable, recognise, resist_forgery
from capsettle_console.peers import body_of

SIGN_IN = "/sign-in"
CSRF_FIELD = "csrf_token"


class SignInNeededError(Exception):
    """Answered by `send_to_sign_in`."""


async def send_to_sign_in(request: Request, _: Exception) -> RedirectResponse:
    wanted = request.url.path + (f"?{request.url.query}" if request.url.query else "")
    onward = f"?{urlencode({'next': wanted})}" if request.method == "GET" and wanted != "/" else ""
    return RedirectResponse(SIGN_IN + onward, 303)


@dataclass(frozen=True)
class Visit:
    """Each call passes the API's own checks afresh, so a page shows only what its visitor may see."""

    principal: Principal
    csrf_token: str
    _request: Request

    async def call(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, object] | None = None,
        json: object = None,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> httpx.Response:
        """A successful answer. Raises `InputError`, `RefusedError`, or `SignInNeededError`."""
        shown = [
            (name, value)
            for name, value in self._request.headers.raw
            if name in (b"authorization", b"cookie")
        ]
        ours = {
            CSRF_HEADER: self.csrf_token,
            CORRELATION_HEADER: "".join(current_trace().correlation_ids[-1:]),
        }
        request = httpx.Request(
            method,
            f"http://console{path}",
            params=query_of(params),
            json=json,
            content=content,
            headers=shown + httpx.Headers({**(headers or {}), **ours}).raw,
        )
        response = await httpx.ASGITransport(self._already_counted).handle_async_request(request)
        if response.status_code == 401:
            raise SignInNeededError
        await body_of("the console", response)
        return response

    async def rows(self, path: str, /, **params: object) -> pl.DataFrame:
        """Every row of a listing, typed: unrounded MW, UTC and whole cents."""
        return unpack((await self.call("GET", path, params={**params, "format": "arrow"})).content)

    async def _already_counted(self, scope: Any, receive: Any, send: Any) -> None:
        await self._request.app({**scope, COUNTED: True}, receive, send)


async def _visit(request: Request, gateway: Front) -> Visit:
    try:
        identity = await recognise(request, gateway)
    except RefusedError as error:
        if error.status == 401:
            raise SignInNeededError from None
        raise
    if is_forgeable(request, identity):
        token = request.headers.get(CSRF_HEADER) or (await request.form()).get(CSRF_FIELD)
        resist_forgery(request, identity, token)
    return Visit(identity.principal, identity.csrf_token, request)


Visitor = Annotated[Visit, Depends(_visit)]
