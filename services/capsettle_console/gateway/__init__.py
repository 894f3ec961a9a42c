"""The gateway: all that stands between a caller and the services.

A request passes `middleware.py`, then `authentication.py` (which uses `keys.py`, `sessions.py` and
`rate_limits.py`), then `forwarding.py` (which uses `routing.py` and `peers.py`).
"""

import asyncio
from collections.abc import Callable
from typing import Annotated, TypeVar

from fastapi import Depends, Request

from capsettle.runtime.errors import RefusedError
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_console.gateway.keys import KeyCache
from capsettle_console.gateway.peers import Peers
from capsettle_console.gateway.rate_limits import RateLimits
from capsettle_console.gateway.routing import RouteTable
from capsettle_console.settings import ConsoleSettings

T = TypeVar("T")


class Gateway:
    """The connections and caches that all requests to one console process share."""

    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.settings = ConsoleSettings.load()
        self.is_https = runtime.settings.console_url.startswith("https:")
        self.peers = Peers(runtime.settings)
        self.keys = KeyCache(self.peers)
        self.route_table = RouteTable(self.peers)
        self.rate_limits = RateLimits(runtime.settings, self.settings)

    async def run_transaction(self, work: Callable[[Transaction], T]) -> T:
        """Run `work` on another thread, so that the database cannot block the event loop."""
        if not self.runtime.migrated:
            raise RefusedError(503, "the console is starting", retry_after_s=1)
        return await asyncio.to_thread(self.runtime.database.run, work)


async def get_gateway(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


GatewayDep = Annotated[Gateway, Depends(get_gateway)]
