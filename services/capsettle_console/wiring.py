"""How the console is put together."""

from pathlib import Path

from fastapi import Depends, FastAPI
from redis.exceptions import RedisError

from capsettle.contracts.messages.alerts import AlertChanged
from capsettle.contracts.messages.emergency import ClockSet, DayDeclared
from capsettle.contracts.messages.facts import ChangeAudited
from capsettle.contracts.messages.results import IntervalPriced
from capsettle.runtime.http.app import PROBLEMS
from capsettle.runtime.service import Runtime, Service
from capsettle.runtime.transaction import Transaction
from capsettle_console import handlers, tables
from capsettle_console.gateway import Gateway
from capsettle_console.gateway.authentication import require_identity
from capsettle_console.gateway.forwarding import Forwarder
from capsettle_console.gateway.middleware import SecurityMiddleware
from capsettle_console.gateway.previews import refuse_unsupported_dry_run
from capsettle_console.pages.fan_out import FanOut
from capsettle_console.pages.page_context import SignInNeededError, redirect_to_sign_in
from capsettle_console.pages.routes import PAGE_ROUTERS
from capsettle_console.routes import API_ROUTERS


def _set_up_public_app(runtime: Runtime, app: FastAPI) -> None:
    gateway = app.state.gateway = Gateway(runtime)
    app.add_middleware(SecurityMiddleware, max_mb=runtime.settings.max_upload_mb, https=gateway.is_https)

    for router in API_ROUTERS:
        app.include_router(
            router,
            dependencies=[Depends(require_identity), Depends(refuse_unsupported_dry_run)],
            responses=PROBLEMS,
        )
    app.router.default = Forwarder(fallback=app.router.default)

    app.state.fan_out = FanOut(runtime.settings)
    app.add_exception_handler(SignInNeededError, redirect_to_sign_in)
    for router in PAGE_ROUTERS:
        app.include_router(router, include_in_schema=False)


def _find_problems(runtime: Runtime, _: Transaction) -> list[str]:
    try:
        runtime.redis.ping()
    except RedisError:
        return ["Redis does not answer, so each console counts rate limits by itself"]
    return []


service = Service(
    name="console",
    migrations=Path(__file__).parent / "migrations",
    tables=tables.metadata,
    handlers=dict.fromkeys(
        (IntervalPriced, AlertChanged, DayDeclared, ClockSet), handlers.on_page_data_changed
    ),
    publishes=(ChangeAudited,),
    problems=_find_problems,
    public=_set_up_public_app,
)
