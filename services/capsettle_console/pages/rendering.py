"""Templates, links, and errors as pages."""

import asyncio
import hashlib
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import urlencode

import jinja2
import polars as pl
from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import HTMLResponse, RedirectResponse
from fastapi.routing import APIRoute

from capsettle.contracts.findings import InputError
from capsettle.rules.assess.flags import MEANINGS
from capsettle.rules.bill_lines import NON_PERFORMANCE
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.http.problems import Problem, problem_for
from capsettle_console.pages.wording import FILTERS
from capsettle_console.visitors import Visitor

FRAGMENT_HEADER = "X-Capsettle-Fragment"
STATIC = {path.name: path.read_bytes() for path in sorted((Path(__file__).parent / "static").iterdir())}
_ROWS = 100

PageNumber = Annotated[int, Query(ge=1, le=10**6)]


def url(path: str, /, **params: object) -> str:
    """Names go in the query, where a slash or a `..` is only text."""
    given = {
        name: value.isoformat() if isinstance(value, date) else value
        for name, value in params.items()
        if value is not None
    }
    return f"{path}?{urlencode(given, doseq=True)}" if given else path


def _here(request: Request, /, **changes: object) -> str:
    return url(request.url.path, **{**request.query_params, **changes})


_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(FILTERS)
_TEMPLATES.globals.update(
    example_line=NON_PERFORMANCE.code,
    url=url,
    flag_meanings=MEANINGS,
    static_version=hashlib.sha256(b"".join(STATIC.values())).hexdigest()[:12],
)


@dataclass(frozen=True)
class Paged:
    rows: list[dict[str, Any]]
    number: int
    first: int
    total: int


def paged(rows: pl.DataFrame, number: int = 1) -> Paged:
    """The last page stands in for any after it, since a live list can shrink."""
    number = min(number, max(1, -(-rows.height // _ROWS)))
    first = (number - 1) * _ROWS
    return Paged(rows.slice(first, _ROWS).to_dicts(), number, first, rows.height)


async def render(request: Request, template: str, status: int = 200, /, **context: object) -> HTMLResponse:
    visitor = getattr(request.state, "visitor", None)
    text = await asyncio.to_thread(
        _TEMPLATES.get_template(f"{template}.html").render,
        layout="fragment.html" if FRAGMENT_HEADER in request.headers else "frame.html",
        me=visitor and visitor.principal,
        csrf_token=visitor and visitor.csrf_token,
        here=partial(_here, request),
        **context,
    )
    return HTMLResponse(text, status)


def go_to(path: str, /, **params: object) -> RedirectResponse:
    return RedirectResponse(url(path, **params), 303)


async def form_of(request: Request) -> dict[str, str]:
    return {name: value for name, value in (await request.form()).items() if isinstance(value, str)}


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_or_say_why(request: Request) -> Response:
            try:
                return await handle(request)
            except (RefusedError, InputError, RequestValidationError) as error:
                answer = problem_for(error)
                if FRAGMENT_HEADER in request.headers:
                    return answer
                problem = Problem.model_validate_json(bytes(answer.body))
                page = await render(request, "problem", problem.status, problem=problem)
                if problem.status == 503 and request.method == "GET":
                    page.headers["Refresh"] = "5"  # a screen on a wall has no one to reload it
                return page

        return handle_or_say_why


async def _note_visitor(request: Request, visitor: Visitor) -> None:
    request.state.visitor = visitor


def page_router() -> APIRouter:
    """Every route of it needs a signed-in visitor."""
    return APIRouter(route_class=_PageRoute, dependencies=[Depends(_note_visitor)])
