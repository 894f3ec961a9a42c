"""Rendering a template, and what every page needs for it: links, pagination, forms and error pages."""

import asyncio
import math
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
from capsettle_console.pages.formatting import FILTERS
from capsettle_console.pages.page_context import PageContext, PageContextDep
from capsettle_console.pages.static_files import STATIC_VERSION

# A request with this header gets only the page's main content, for a live update.
FRAGMENT_HEADER = "X-Capsettle-Fragment"
_ROWS_PER_PAGE = 100

PageNumber = Annotated[int, Query(ge=1, le=10**6)]


def build_url(path: str, /, **params: object) -> str:
    """Leaves out a parameter that is `None`.

    Pages put names in the query and never in the path, because a name can contain `/` or `..`.
    """
    query = {
        name: value.isoformat() if isinstance(value, date) else value
        for name, value in params.items()
        if value is not None
    }
    return f"{path}?{urlencode(query, doseq=True)}" if query else path


def _current_url(request: Request, /, **changes: object) -> str:
    return build_url(request.url.path, **{**request.query_params, **changes})


_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters.update(FILTERS)
_TEMPLATES.globals.update(
    example_line=NON_PERFORMANCE.code, url=build_url, flag_meanings=MEANINGS, static_version=STATIC_VERSION
)


@dataclass(frozen=True)
class TablePage:
    rows: list[dict[str, Any]]
    number: int  # from 1
    offset: int
    total: int  # rows on all pages


def paginate(rows: pl.DataFrame, number: int = 1) -> TablePage:
    """A number past the end gives the last page, since a live list can shrink."""
    last = max(1, math.ceil(rows.height / _ROWS_PER_PAGE))
    number = min(number, last)
    offset = (number - 1) * _ROWS_PER_PAGE
    return TablePage(rows.slice(offset, _ROWS_PER_PAGE).to_dicts(), number, offset, rows.height)


async def render(request: Request, template: str, status: int = 200, /, **variables: object) -> HTMLResponse:
    context: PageContext | None = getattr(request.state, "page_context", None)
    text = await asyncio.to_thread(
        _TEMPLATES.get_template(f"{template}.html").render,
        layout="fragment.html" if FRAGMENT_HEADER in request.headers else "base.html",
        principal=context.principal if context else None,
        csrf_token=context.csrf_token if context else None,
        current_url=partial(_current_url, request),
        **variables,
    )
    return HTMLResponse(text, status)


def redirect(path: str, /, **params: object) -> RedirectResponse:
    return RedirectResponse(build_url(path, **params), 303)


async def read_form(request: Request) -> dict[str, str]:
    """The text fields, without any file."""
    return {name: value for name, value in (await request.form()).items() if isinstance(value, str)}


class _PageRoute(APIRoute):
    """Renders a refusal as an error page, where the API would answer with JSON."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_with_error_page(request: Request) -> Response:
            try:
                return await handle(request)
            except (RefusedError, InputError, RequestValidationError) as error:
                response = problem_for(error)
                if FRAGMENT_HEADER in request.headers:
                    return response
                problem = Problem.model_validate_json(bytes(response.body))
                page = await render(request, "problem", problem.status, problem=problem)
                if problem.status == 503 and request.method == "GET":
                    page.headers["Refresh"] = "5"  # a screen on a wall has no one to reload it
                return page

        return handle_with_error_page


async def _attach_page_context(request: Request, context: PageContextDep) -> None:
    request.state.page_context = context


def page_router() -> APIRouter:
    """A router whose routes all require a signed-in user."""
    return APIRouter(route_class=_PageRoute, dependencies=[Depends(_attach_page_context)])
