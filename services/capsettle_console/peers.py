"""The services behind the console."""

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
CONSOLE = system("console")

_CONNECT_S = 3
_QUESTION_S = 10
_WORK_S = 600  # a day's readings for a whole market, or a month's export
# Uvicorn drops a connection that is idle for five seconds, so ours must go first.
_POOL = httpx.Limits(max_connections=None, max_keepalive_connections=16, keepalive_expiry=3)


@contextmanager
def reaching(service: str) -> Iterator[None]:
    try:
        yield
    except httpx.TransportError as error:
        raise RefusedError(503, f"{service} does not answer; try again", retry_after_s=1) from error


class Peers:
    """Bare transports: no cookies, redirects or proxies, and a pool each, so one cannot starve another."""

    def __init__(self, settings: Settings) -> None:
        self._secret = settings.service_secret.get_secret_value()
        self._urls = {name: httpx.URL(settings.url_of(name)) for name in PEERS}
        tls = httpx.create_ssl_context()
        self._transports = {name: httpx.AsyncHTTPTransport(tls, limits=_POOL) for name in PEERS}

    async def open(
        self,
        service: str,
        principal: Principal,
        method: str,
        target: bytes,
        *,
        headers: Mapping[str, str] | None = None,
        body: bytes | AsyncIterable[bytes] | None = None,
        timeout_s: float = _WORK_S,
    ) -> httpx.Response:
        """`target` is the path and query, as encoded. The caller reads or closes the response."""
        given = [(name.encode(), value.encode("latin-1")) for name, value in (headers or {}).items()]
        ours = [
            (name.encode(), value.encode()) for name, value in peer_headers(self._secret, principal).items()
        ]
        timeout = httpx.Timeout(timeout_s, connect=_CONNECT_S).as_dict()
        request = httpx.Request(
            method,
            self._urls[service],
            headers=given + ours,
            content=body,
            extensions={"timeout": timeout, "target": target},
        )
        with reaching(service):
            return await self._transports[service].handle_async_request(request)

    async def ask(self, service: str, principal: Principal, target: str, method: str = "GET") -> bytes:
        response = await self.open(service, principal, method, target.encode(), timeout_s=_QUESTION_S)
        return await body_of(service, response)


async def body_of(service: str, response: httpx.Response) -> bytes:
    """The body of a successful answer. Any other is raised as the refusal that it is."""
    with reaching(service):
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
    wait = response.headers.get("Retry-After", "")
    raise RefusedError(problem.status, problem.detail, retry_after_s=int(wait) if wait.isdecimal() else None)
