"""What the console's routes work with."""

import asyncio
from collections.abc import Callable
from typing import Annotated, TypeVar

from fastapi import Depends, Request

from capsettle.runtime.errors import RefusedError
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_console.directory import Directory
from capsettle_console.keyring import Keyring
from capsettle_console.peers import Peers
from capsettle_console.rates import Allowance, Rates
from capsettle_console.settings import ConsoleSettings

T = TypeVar("T")


class Gateway:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.settings = settings = ConsoleSettings.load()
        self.is_https = runtime.settings.console_url.startswith("https:")
        self.peers = Peers(runtime.settings)
        self.keyring = Keyring(self.peers)
        self.directory = Directory(self.peers)
        self.rates = Rates(runtime.settings)
        requests, megabytes = settings.requests_per_minute, settings.upload_mb_per_minute
        self.requests = Allowance("requests", requests, f"{requests:,} requests")
        self.uploads = Allowance("uploads", megabytes * 2**20, f"{megabytes:,} MB")
        wrong = settings.wrong_keys_per_minute
        self.wrong_keys = Allowance("wrong-keys", wrong, f"{wrong:,} wrong keys")

    async def in_database(self, work: Callable[[Transaction], T]) -> T:
        if not self.runtime.migrated:
            raise RefusedError(503, "the console is starting", retry_after_s=1)
        return await asyncio.to_thread(self.runtime.database.run, work)


async def gateway_of(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


Front = Annotated[Gateway, Depends(gateway_of)]
