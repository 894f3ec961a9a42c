"""Errors as RFC 9457 problems."""

from collections.abc import Sequence
from http import HTTPStatus

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import Response
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from capsettle.contracts.findings import Finding, InputError
from capsettle.rules.parameters import MissingParameterError
from capsettle.runtime.database import is_outage
from capsettle.runtime.errors import BlockedError, RefusedError
from capsettle.runtime.logs import log

PROBLEM_JSON = "application/problem+json"


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    problems: list[Finding] = Field([], description="For bad input: each cause, with its row and column.")


def problem(
    status: int, detail: str, *, causes: Sequence[Finding] = (), retry_after_s: int | None = None
) -> Response:
    body = Problem(title=HTTPStatus(status).phrase, status=status, detail=detail, problems=list(causes))
    headers = {} if retry_after_s is None else {"Retry-After": str(retry_after_s)}
    if status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    return Response(body.model_dump_json(), status, headers, PROBLEM_JSON)


def problem_for(error: BaseException) -> Response:
    if isinstance(error, RefusedError):
        return problem(error.status, str(error), retry_after_s=error.retry_after_s)
    if isinstance(error, InputError):
        return problem(422, str(error.problems[0]), causes=error.problems)
    if isinstance(error, RequestValidationError):
        causes = (
            f"{'.'.join(map(str, each['loc'][1:] or each['loc']))}: {each['msg']}" for each in error.errors()
        )
        return problem(422, "; ".join(causes))
    if isinstance(error, HTTPException):
        return problem(error.status_code, error.detail)
    if isinstance(error, ClientDisconnect):
        return problem(400, "the request ended before its body did")
    if isinstance(error, MissingParameterError | BlockedError):
        return problem(409, str(error))
    if is_outage(error):
        return problem(503, "the database does not answer; try again", retry_after_s=2)
    log.error("request_failed", exc_info=error)
    return problem(500, "the request failed; the service's log has the cause under this correlation id")


def answer_with_problems(app: FastAPI) -> None:
    """Other errors pass up to `ObservabilityMiddleware`, which answers them the same way."""

    async def answer(_: Request, error: Exception) -> Response:
        return problem_for(error)

    app.add_exception_handler(HTTPException, answer)
    app.add_exception_handler(RequestValidationError, answer)
