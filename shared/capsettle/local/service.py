"""One of capsettle's services as a process."""

import sys
from pathlib import Path

from capsettle.local import forks, ports
from capsettle.local.forks import Forks
from capsettle.local.ports import HOST
from capsettle.local.process import Child, Process


class ServiceProcess(Process):
    """`settings` is its whole environment; a change to it takes effect at the next start."""

    def __init__(
        self, service: str, name: str, port: int, folder: Path, settings: dict[str, str], parent: Forks
    ) -> None:
        super().__init__(name, port, folder / "logs" / f"{name}.log")
        self.url = f"http://{HOST}:{port}"
        self.settings = settings | {"CAPSETTLE_HOST": HOST, "CAPSETTLE_PORT": str(port)}
        self._arguments = ["run", service]
        self._parent = parent

    def command(self) -> list[str]:
        return [sys.executable, "-P", "-m", "capsettle", *self._arguments]

    def environment(self) -> dict[str, str]:
        return self.settings

    def spawn(self) -> Child:
        if not forks.AVAILABLE:
            return super().spawn()
        return self._parent.run(self.name, self._arguments, self.settings, self.log)

    def is_ready(self) -> bool:
        request = f"GET /ready HTTP/1.1\r\nHost: {HOST}:{self.port}\r\nConnection: close\r\n\r\n"
        return ports.exchange(self.port, request.encode()).startswith(b"HTTP/1.1 200")
