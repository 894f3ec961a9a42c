"""Billing's HTTP requests to other services. They serve a user's request; no calculation rests on one."""

import base64
import time
from collections.abc import Iterator
from datetime import datetime
from functools import cache
from typing import Any

import httpx
import polars as pl

from capsettle.contracts.access import Principal, system
from capsettle.contracts.findings import InputError
from capsettle.contracts.frames import unpack
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.status import ServiceStatus
from capsettle.contracts.tables import PUBLISHED
from capsettle.formats.write import clean_csv
from capsettle.rules.billing.rule_corrections import RULES_REVISION
from capsettle.rules.explain.books import MegawattWorkings
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.problems import PROBLEM_JSON, Problem
from capsettle.runtime.peers import peer_headers
from capsettle.runtime.service import Runtime

_BILLING = system("billing")
# In the order in which data flows, so that nothing can slip back into a service that was found idle.
# The registry is checked again at the end, because the others send it their audit entries.
_PIPELINE = ("registry", "emergency", "metering", "assessment", "billing", "registry")
_APPLYING_RULES = ("assessment", "billing")
_WAIT_FOR_IDLE_S = 3
_POLL_S = 0.1


def fetch_workings(runtime: Runtime, start: datetime, resource: str | None) -> MegawattWorkings:
    """How assessment arrived at one interval's MW, with the measurement of one resource if it is named."""
    query = {"start": instant_key(start), "resource": resource or ""}
    frames = _request(runtime, "assessment", "GET", "/internal/workings", params=query).json()
    return MegawattWorkings(**{name: unpack(base64.b64decode(text)) for name, text in frames.items()})


def fetch_audit_entries(runtime: Runtime, correlation_ids: list[str]) -> pl.DataFrame:
    return unpack(_request(runtime, "registry", "POST", "/internal/audit", json=correlation_ids).content)


def submit_published(
    runtime: Runtime, operator: Principal, rows: pl.DataFrame, idempotency_key: str | None
) -> Receipt:
    """Submit rows of the `published` table to the service that owns it, in the operator's name."""
    headers = {"Idempotency-Key": idempotency_key.encode("latin-1")} if idempotency_key else {}
    body = clean_csv(rows, PUBLISHED)
    response = _request(
        runtime, PUBLISHED.owner, "POST", "/v1/published", operator, content=body, headers=headers
    )
    return Receipt.model_validate_json(response.content)


def backlog_refusals(runtime: Runtime) -> Iterator[RefusedError]:
    """A reason not to issue bills, for each service that may have input which has not reached the ledger."""
    deadline = time.monotonic() + _WAIT_FOR_IDLE_S
    for service in _PIPELINE:
        while not (status := _fetch_status(runtime, service)).idle and time.monotonic() < deadline:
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
        elif service in _APPLYING_RULES and status.rules_revision != RULES_REVISION:
            yield RefusedError(
                409, f"{service}'s results follow the rules of another release; finish the upgrade first"
            )
        elif not status.idle:
            yield RefusedError(
                503, f"{service} is behind, so the bills are not complete yet", retry_after_s=1
            )


def _fetch_status(runtime: Runtime, service: str) -> ServiceStatus:
    try:
        response = _request(runtime, service, "GET", "/internal/status")
    except RefusedError:
        return ServiceStatus(service=service, ready=False)
    return ServiceStatus.model_validate_json(response.content)


def _request(
    runtime: Runtime, service: str, method: str, path: str, principal: Principal = _BILLING, **options: Any
) -> httpx.Response:
    """Returns only a successful response. The other service's refusal is raised as our own."""
    secret = runtime.settings.service_secret.get_secret_value()
    headers = options.pop("headers", {}) | peer_headers(secret, principal)
    url = runtime.settings.url_of(service) + path
    try:
        response = _client().request(method, url, headers=headers, **options)
    except httpx.TransportError as error:
        raise RefusedError(503, f"{service} does not answer; try again", retry_after_s=1) from error
    if response.is_success:
        return response
    if response.status_code == 401 or response.headers.get("Content-Type") != PROBLEM_JSON:
        raise RefusedError(503, f"{service} gave no usable answer", retry_after_s=1)
    problem = Problem.model_validate_json(response.content)
    raise InputError(problem.problems) if problem.problems else RefusedError(problem.status, problem.detail)


@cache
def _client() -> httpx.Client:
    limits = httpx.Limits(max_keepalive_connections=0)
    return httpx.Client(timeout=httpx.Timeout(120, connect=3), limits=limits, trust_env=False)
