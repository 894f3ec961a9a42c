"""What billing asks of the other services."""

import time
from collections.abc import Iterator
from functools import cache
from typing import Any

import httpx

from capsettle.contracts.access import Principal, system
from capsettle.contracts.findings import InputError
from capsettle.contracts.status import ServiceStatus
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.problems import PROBLEM_JSON, Problem
from capsettle.runtime.peers import peer_headers
from capsettle.runtime.service import Runtime

BILLING = system("billing")
# In the order in which data flows, so that one round is enough. The registry also keeps the audit log.
_PIPELINE = ("registry", "emergency", "metering", "assessment", "billing", "registry")
_PATIENCE_S, _POLL_S = 3, 0.1


@cache
def _client() -> httpx.Client:
    limits = httpx.Limits(max_keepalive_connections=0)
    return httpx.Client(timeout=httpx.Timeout(120, connect=3), limits=limits, trust_env=False)


def ask(
    runtime: Runtime, service: str, method: str, path: str, principal: Principal = BILLING, **request: Any
) -> httpx.Response:
    """A successful answer. Any other is raised as the refusal that it is."""
    headers = request.pop("headers", {}) | peer_headers(
        runtime.settings.service_secret.get_secret_value(), principal
    )
    try:
        answer = _client().request(
            method, runtime.settings.url_of(service) + path, headers=headers, **request
        )
    except httpx.TransportError as error:
        raise RefusedError(503, f"{service} does not answer; try again", retry_after_s=1) from error
    if answer.is_success:
        return answer
    if answer.status_code == 401 or answer.headers.get("Content-Type") != PROBLEM_JSON:
        raise RefusedError(503, f"{service} gave no usable answer", retry_after_s=1)
    problem = Problem.model_validate_json(answer.content)
    raise InputError(problem.problems) if problem.problems else RefusedError(problem.status, problem.detail)


def unfinished(runtime: Runtime) -> Iterator[RefusedError]:
    """Whatever was accepted before now, and has not had its full effect on the ledger."""
    deadline = time.monotonic() + _PATIENCE_S
    for service in _PIPELINE:
        while not (status := _status(runtime, service)).idle and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        if status.blocked:
            yield RefusedError(409, f"{service} cannot calculate: {status.blocked[0]}")
        elif status.parked:
            yield RefusedError(
                409, f"{service} has parked messages; replay or discard them with `capsettle parked`"
            )
        elif not status.ready:
            yield RefusedError(
                503, f"{service} is not ready, so the bills may not be complete", retry_after_s=1
            )
        elif not status.idle:
            yield RefusedError(
                503, f"{service} is behind, so the bills are not complete yet", retry_after_s=1
            )


def _status(runtime: Runtime, service: str) -> ServiceStatus:
    try:
        return ServiceStatus.model_validate_json(ask(runtime, service, "GET", "/internal/status").content)
    except RefusedError:
        return ServiceStatus(service=service, ready=False)
