"""HTTP requests that retry while the installation is busy or down, and raise our own errors."""

import time
import warnings
from collections.abc import Callable, Mapping
from datetime import date
from typing import Any, Self
from urllib.parse import unquote

import httpx

from capsettle.contracts.access import IGNORED_PARAMETERS_HEADER
from capsettle.contracts.findings import Finding, InputError
from capsettle.runtime.errors import OperatingError

_RETRYABLE_STATUSES = (429, 502, 503, 504)
_BAD_INPUT_STATUSES = (400, 404, 405, 409, 413, 415, 422)
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 2.0
_TIMEOUT = httpx.Timeout(600, connect=5)


class Connection:
    """A context manager. `retry_s` limits how long one request is retried; with 0 it is tried once."""

    def __init__(self, url: str, key: str, *, retry_s: float = 30) -> None:
        self.url = url.rstrip("/")
        self.retry_s = retry_s
        self.on_retry: Callable[[Exception], None] = lambda _: None
        self.on_warning: Callable[[str], None] = warnings.warn
        key = key.strip()
        if not (key and key.isascii() and key.isprintable()):
            raise InputError([Finding(code="bad_option", message="the key is blank, or is not plain text")])
        try:
            address = httpx.URL(self.url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise InputError([Finding(code="bad_option", message=f"{url!r} is not an http or https URL")])
        self._http = httpx.Client(
            base_url=address,
            headers={"Authorization": f"Bearer {key}"},
            timeout=_TIMEOUT,
            trust_env=address.host not in ("127.0.0.1", "localhost", "::1"),  # loopback needs no proxy
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def request(
        self,
        method: str,
        path: str,
        *,
        params: Mapping[str, object] | None = None,
        json: object = None,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> httpx.Response:
        """A successful answer. Raises `InputError` for a fault in the request, else `OperatingError`."""
        deadline, pause_s = time.monotonic() + self.retry_s, _FIRST_PAUSE_S
        query = query_of(params)
        while True:
            try:
                response = self._http.request(
                    method, path, params=query, json=json, content=content, headers=headers
                )
            except httpx.TransportError as error:
                failure: Exception = OperatingError(
                    f"{self.url} does not answer ({str(error) or 'timed out'})"
                )
                wait_s = pause_s
            else:
                if response.is_success:
                    self._warn_of_ignored_parameters(response)
                    return response
                failure = _error_for(response)
                if response.status_code not in _RETRYABLE_STATUSES:
                    raise failure
                retry_after = response.headers.get("Retry-After", "")
                wait_s = max(int(retry_after), pause_s) if retry_after.isdecimal() else pause_s
            if time.monotonic() + wait_s > deadline:
                raise failure
            self.on_retry(failure)
            time.sleep(wait_s)
            pause_s = min(pause_s * 2, _LONGEST_PAUSE_S)

    def _warn_of_ignored_parameters(self, response: httpx.Response) -> None:
        if header := response.headers.get(IGNORED_PARAMETERS_HEADER):
            names = ", ".join(repr(unquote(name)) for name in header.split(","))
            self.on_warning(f"{response.url.path} ignored {names}, which it does not take")


def query_of(params: Mapping[str, object] | None) -> dict[str, Any] | None:
    """The parameters that are not None. An empty query is None, or httpx would drop the path's own."""
    return {
        name: value.isoformat() if isinstance(value, date) else value
        for name, value in (params or {}).items()
        if value is not None
    } or None


def _error_for(response: httpx.Response) -> Exception:
    try:
        problem = response.json()
        detail, causes = str(problem["detail"]), [Finding(**each) for each in problem.get("problems", ())]
    except (ValueError, KeyError, TypeError):
        status = f"{response.status_code} {response.reason_phrase}"
        return OperatingError(f"{response.url.copy_with(query=None)} answered {status}")
    if response.status_code in _BAD_INPUT_STATUSES:
        return InputError(causes or [Finding(code="refused", message=detail)])
    return OperatingError(detail)
