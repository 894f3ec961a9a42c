"""What the console's routes work with."""

from typing import Annotated

from fastapi import Depends, Request

from capsettle.runtime.service import Runtime
from capsettle_console.directory import Directory
from capsettle_console.keyring import Keyring
from capsettle_console.peers import Peers


class Gateway:
    def __init__(self, runtime: Runtime) -> None:
        self.runtime = runtime
        self.peers = Peers(runtime.settings)
        self.keyring = Keyring(self.peers)
        self.directory = Directory(self.peers)


async def gateway_of(request: Request) -> Gateway:
    gateway: Gateway = request.app.state.gateway
    return gateway


Front = Annotated[Gateway, Depends(gateway_of)]
