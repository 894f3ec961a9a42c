"""Gives each request a correlation id, a time in the metrics, and a problem for any error."""

import re
import time
import uuid
from datetime import UTC, datetime

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from capsettle.contracts.access import CORRELATION_HEADER, PRINCIPAL_HEADER, Principal
from capsettle.contracts.messages.base import Trace
from capsettle.runtime import metrics
from capsettle.runtime.errors import BlockedError, RefusedError
from capsettle.runtime.http.problems import problem_for
from capsettle.runtime.inbox import FAILURES
from capsettle.runtime.logs import tracing

_CORRELATION_ID = re.compile(r"[\w.:-]{1,100}", re.ASCII)


class ObservabilityMiddleware:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = Headers(scope=scope).get(CORRELATION_HEADER, "")
        correlation_id = given if _CORRELATION_ID.fullmatch(given) else uuid.uuid4().hex
        began, answered = time.perf_counter(), False

        async def send_observed(message: Message) -> None:
            nonlocal answered
            if message["type"] == "http.response.start":
                answered = True
                MutableHeaders(scope=message)[CORRELATION_HEADER] = correlation_id
                route = getattr(scope.get("route"), "path", "other")
                metrics.REQUEST_SECONDS.labels(route, message["status"]).observe(time.perf_counter() - began)
            await send(message)

        with tracing(Trace(correlation_ids=(correlation_id,), accepted_at=datetime.now(UTC))):
            try:
                if "\0" in scope["path"] or b"%00" in scope["query_string"]:
                    raise RefusedError(400, "a URL cannot hold a NUL character")
                await self._app(scope, receive, send_observed)
            except FAILURES as error:
                if answered:
                    raise
                await problem_for(_redact(error, scope))(scope, receive, send_observed)


def _redact(error: BaseException, scope: Scope) -> BaseException:
    """Hide from a participant why results are held back: the reason can name anyone's resource."""
    if isinstance(error, BlockedError):
        caller = Principal.model_validate_json(Headers(scope=scope)[PRINCIPAL_HEADER])
        if caller.participant:
            return BlockedError("results are held back for want of an input; an operator can see which")
    return error
