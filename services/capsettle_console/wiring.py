"""How the console is put together."""

from pathlib import Path

from fastapi import Depends, FastAPI
from redis.exceptions import RedisError

from capsettle.contracts.messages.facts import ChangeAudited
from capsettle.runtime.http.app import PROBLEMS
from capsettle.runtime.service import Runtime, Service
from capsettle.runtime.transaction import Transaction
from capsettle_console import signing_in
from capsettle_console.api import description, files, receipts, running
from capsettle_console.forwarding import Forwarder
from capsettle_console.gateway import Gateway
from capsettle_console.guards import Guarded
from capsettle_console.identity import identify
from capsettle_console.pages import fan_out
from capsettle_console.pages.wiring import mount
from capsettle_console.visitors import SignInNeededError, send_to_sign_in


def _open_to_the_public(runtime: Runtime, app: FastAPI) -> None:
    gateway = app.state.gateway = Gateway(runtime)
    app.add_middleware(Guarded, most_mb=runtime.settings.max_upload_mb, https=gateway.is_https)
    app.add_exception_handler(SignInNeededError, send_to_sign_in)
    for router in (description.router, files.router, receipts.router, running.router, signing_in.api):
        app.include_router(router, dependencies=[Depends(identify)], responses=PROBLEMS)
    app.router.default = Forwarder(otherwise=app.router.default)
    app.include_router(signing_in.router)
    mount(runtime, app)


def _problems(runtime: Runtime, _: Transaction) -> list[str]:
    try:
        runtime.redis.ping()
    except RedisError:
        return ["Redis does not answer, so each console counts rate limits by itself"]
    return []


service = Service(
    name="console",
    migrations=Path(__file__).parent / "migrations",
    handlers=fan_out.HANDLERS,
    publishes=(ChangeAudited,),
    problems=_problems,
    public=_open_to_the_public,
)
