"""How the console is put together."""

from fastapi import FastAPI
from starlette.routing import Route

from capsettle.runtime.service import Runtime, Service
from capsettle_console import running
from capsettle_console.forwarding import Forwarder
from capsettle_console.gateway import Gateway


def _open_to_the_public(runtime: Runtime, app: FastAPI) -> None:
    app.state.gateway = Gateway(runtime)
    app.include_router(running.router)
    app.router.routes.append(Route("/v1/{rest:path}", Forwarder()))


service = Service(name="console", public=_open_to_the_public)
