"""HTTP calls to the services behind the console."""

from collections.abc import AsyncIterable, Iterator, Mapping
from contextlib import contextmanager

import httpx
from pydantic import ValidationError

from capsettle.contracts.access import Principal, system
from capsettle.contracts.findings import InputError
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.problems import Problem
from capsettle.runtime.peers import peer_headers
from capsettle.runtime.settings import SERVICES, Settings

PEERS = tuple(name for name in SERVICES if name != "console")
CONSOLE = system("console")  # the principal of the calls that the console makes for itself

_CONNECT_TIMEOUT_S = 3
_SHORT_TIMEOUT_S = 10
_LONG_TIMEOUT_S = 600  # enough for a day's readings for a whole market, or a month's export
# Uvicorn closes a connection that is idle for five seconds. Expire ours sooner, so as never to reuse one.
_POOL = httpx.Limits(max_connections=None, max_keepalive_connections=16, keepalive_expiry=3)


class Peers:
    """Uses bare httpx transports, which store no cookies, follow no redirects and use no proxy.

    Each service has its own connection pool, so that a slow one cannot starve the others.
    """

    def __init__(self, settings: Settings) -> None:
        self._secret = settings.service_secret.get_secret_value()
        self._urls = {name: httpx.URL(settings.url_of(name)) for name in PEERS}
        tls = httpx.create_ssl_context()
        self._transports = {name: httpx.AsyncHTTPTransport(tls, limits=_POOL) for name in PEERS}

    async def send(
        self,
        service: str,
        principal: Principal,
        method: str,
        target: bytes,
        *,
        headers: Mapping[str, str] | None = None,
        body: bytes | AsyncIterable[bytes] | None = None,
        timeout_s: float = _LONG_TIMEOUT_S,
    ) -> httpx.Response:
        """`target` is the URL-encoded path and query. The caller must read or close the response."""
        caller_headers = [(name.encode(), value.encode("latin-1")) for name, value in (headers or {}).items()]
        console_headers = [
            (name.encode(), value.encode()) for name, value in peer_headers(self._secret, principal).items()
        ]
        timeout = httpx.Timeout(timeout_s, connect=_CONNECT_TIMEOUT_S).as_dict()
        request = httpx.Request(
            method,
            self._urls[service],
            headers=caller_headers + console_headers,
            content=body,
            extensions={"timeout": timeout, "target": target},
        )
        with transport_errors_as_503(service):
            return await self._transports[service].handle_async_request(request)

    async def fetch(self, service: str, principal: Principal, target: str, method: str = "GET") -> bytes:
        """The body of the response to a quick request. Raises as `read_or_raise` does."""
        response = await self.send(service, principal, method, target.encode(), timeout_s=_SHORT_TIMEOUT_S)
        return await read_or_raise(service, response)


async def read_or_raise(service: str, response: httpx.Response) -> bytes:
    """The body of a successful response. Any other becomes an `InputError` or a `RefusedError`."""
    with transport_errors_as_503(service):
        body = await response.aread()
    if response.is_success:
        return body
    if response.status_code == 401:
        raise RefusedError(503, f"{service} has another CAPSETTLE_SERVICE_SECRET", retry_after_s=5)
    try:
        problem = Problem.model_validate_json(body)
    except ValidationError:
        raise RefusedError(503, f"{service} gave no usable answer", retry_after_s=1) from None
    if problem.problems:
        raise InputError(problem.problems)
    retry_after = response.headers.get("Retry-After", "")
    retry_after_s = int(retry_after) if retry_after.isdecimal() else None
    raise RefusedError(problem.status, problem.detail, retry_after_s=retry_after_s)


@contextmanager
def transport_errors_as_503(service: str) -> Iterator[None]:
    try:
        yield
    except httpx.TransportError as error:
        raise RefusedError(503, f"{service} does not answer; try again", retry_after_s=1) from error
