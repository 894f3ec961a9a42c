"""What a page's route is given: the signed-in user, their CSRF token, and the API as they would see it."""

from collections.abc import Awaitable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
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
from capsettle_console.gateway import GatewayDep
from capsettle_console.gateway.authentication import (
    ALREADY_COUNTED,
    CSRF_HEADER,
    authenticate,
    check_csrf_token,
    needs_csrf_token,
)
from capsettle_console.gateway.peers import read_or_raise
from capsettle_console.gateway.sessions import SIGN_IN_PATH

_CSRF_FIELD = "csrf_token"
_CREDENTIAL_HEADERS = (b"authorization", b"cookie")


class SignInNeededError(Exception):
    """Handled by `redirect_to_sign_in`."""


async def redirect_to_sign_in(request: Request, _: Exception) -> RedirectResponse:
    """After a GET, signing in leads back to the page that was asked for."""
    requested = f"{request.url.path}?{request.url.query}" if request.url.query else request.url.path
    if request.method == "GET" and requested != "/":
        return RedirectResponse(f"{SIGN_IN_PATH}?{urlencode({'next': requested})}", 303)
    return RedirectResponse(SIGN_IN_PATH, 303)


@dataclass(frozen=True)
class PageContext:
    """Each API call carries the user's own credentials and passes all of the API's checks."""

    principal: Principal
    csrf_token: str
    _request: Request

    async def call_api(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, object] | None = None,
        json: object = None,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> httpx.Response:
        """Returns a successful response, or raises `InputError`, `RefusedError` or `SignInNeededError`."""
        credentials = [
            (name, value) for name, value in self._request.headers.raw if name in _CREDENTIAL_HEADERS
        ]
        correlation_ids = current_trace().correlation_ids
        page_headers = {
            CSRF_HEADER: self.csrf_token,
            CORRELATION_HEADER: correlation_ids[-1] if correlation_ids else "",
        }
        request = httpx.Request(
            method,
            f"http://console{path}",
            params=query_of(params),
            json=json,
            content=content,
            headers=credentials + httpx.Headers({**(headers or {}), **page_headers}).raw,
        )
        response = await httpx.ASGITransport(self._call_own_app).handle_async_request(request)
        if response.status_code == 401:
            raise SignInNeededError
        await read_or_raise("the console", response)
        return response

    async def fetch_json(self, path: str, /, **params: object) -> Any:
        return (await self.call_api("GET", path, params=params)).json()

    async def fetch_rows(self, path: str, /, **params: object) -> pl.DataFrame:
        """Every row of a listing, typed: unrounded MW, UTC and whole cents."""
        return unpack((await self.call_api("GET", path, params={**params, "format": "arrow"})).content)

    async def fetch_market_time(self) -> datetime:
        """In a demo or a replay, this is not the machine's time."""
        return datetime.fromisoformat((await self.fetch_json("/v1/clock"))["now"]).astimezone(UTC)

    async def _call_own_app(self, scope: Any, receive: Any, send: Any) -> None:
        await self._request.app({**scope, ALREADY_COUNTED: True}, receive, send)


async def unless_unavailable(rows: Awaitable[pl.DataFrame]) -> pl.DataFrame | None:
    """`None` while the rows' service is down, for a section that the rest of the page does not need."""
    try:
        return await rows
    except RefusedError as error:
        if error.status != 503:
            raise
        return None


async def _get_page_context(request: Request, gateway: GatewayDep) -> PageContext:
    try:
        identity = await authenticate(request, gateway)
    except RefusedError as error:
        if error.status == 401:
            raise SignInNeededError from None
        raise
    if needs_csrf_token(request, identity):
        token = request.headers.get(CSRF_HEADER) or (await request.form()).get(_CSRF_FIELD)
        check_csrf_token(request, identity, token)
    return PageContext(identity.principal, identity.csrf_token, request)


PageContextDep = Annotated[PageContext, Depends(_get_page_context)]
