"""A service's web application."""

from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Depends, FastAPI

from capsettle.contracts.previews import PREVIEW_ORDER
from capsettle.runtime.http import admin, previews
from capsettle.runtime.http.access import Caller, require_service_secret
from capsettle.runtime.http.middleware import ObservabilityMiddleware
from capsettle.runtime.http.problems import Problem, answer_with_problems
from capsettle.runtime.service import Runtime

PROBLEMS: dict[int | str, dict[str, Any]] = {
    "4XX": {"model": Problem, "description": "A problem (RFC 9457), as application/problem+json."}
}


async def _known_caller(_: Caller) -> None:
    """A dependency of every route of a service, so that none is left open by mistake."""


def build_app(runtime: Runtime) -> FastAPI:
    service = runtime.service
    app = FastAPI(title=f"capsettle {service.name}", version=version("capsettle"), openapi_url=None)
    app.state.runtime = runtime
    app.add_middleware(ObservabilityMiddleware)
    answer_with_problems(app)
    app.include_router(admin.router)
    if service.name in PREVIEW_ORDER:
        app.include_router(previews.router)
    for router in service.routers:
        app.include_router(router, dependencies=[Depends(_known_caller)], responses=PROBLEMS)

    described = APIRouter(include_in_schema=False, dependencies=[Depends(require_service_secret)])
    described.add_api_route("/internal/openapi.json", lambda: app.openapi())
    app.include_router(described)
    if service.public:
        service.public(runtime, app)
    return app
