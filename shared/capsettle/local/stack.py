"""The whole product on one machine: the servers, and each service in a process of its own."""

import os
import sys
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from typing import Self

from capsettle.local import forks, ports
from capsettle.local.folder import OPERATOR_KEY_FILE, claim, ensure_secret, pin_value
from capsettle.local.forks import ForkServer
from capsettle.local.ports import HOST, free_port, previous_or_free_port, require_free, save_port
from capsettle.local.process import Child, Process, stop_all, wait_ready
from capsettle.local.servers import Echo, LocalServers, TransportChoice
from capsettle.runtime.settings import SERVICES


class ServiceProcess(Process):
    """One process of a service. `settings` is its whole environment, which is read at each start."""

    def __init__(
        self, service: str, name: str, port: int, folder: Path, settings: dict[str, str], parent: ForkServer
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


class LocalStack:
    """A context manager, entered once every service is ready.

    `environment` names servers that are already running, as `LocalServers.environment()` does; `servers` is
    then None. `settings` are more environment variables for the services. They inherit none of this process's
    own `CAPSETTLE_*` variables, so a throwaway stack cannot reach a real installation.
    """

    operator_key: str
    service_secret: str

    def __init__(
        self,
        folder: Path,
        *,
        scope: str = "portfolio",
        manual_clock: bool = False,
        port: int | None = None,
        transport: TransportChoice = "auto",
        environment: Mapping[str, str] | None = None,
        services: Collection[str] = SERVICES,
        settings: Mapping[str, str] | None = None,
        echo: Echo = print,
    ) -> None:
        self.folder = Path(folder).resolve()
        self.scope = scope
        self.servers = None if environment else LocalServers(self.folder, transport=transport, echo=echo)
        self.services: dict[str, ServiceProcess] = {}
        self._ports = {name: previous_or_free_port(self.folder, name) for name in SERVICES}
        self._ports["console"] = port or self._ports["console"]
        self.urls = {name: f"http://{HOST}:{number}" for name, number in self._ports.items()}
        self.url = self.urls["console"]
        self._names = services
        self._manual_clock = manual_clock
        self._external_servers = dict(environment or {})
        self._settings = dict(settings or {})
        self._inherited = {
            name: value for name, value in os.environ.items() if not name.upper().startswith("CAPSETTLE_")
        }
        # Importing Polars sets this, which would override the allocator settings of `capsettle run`.
        self._inherited.pop("_RJEM_MALLOC_CONF", None)
        self._forks = forks.ForkServer(self._inherited | self._settings, self.folder / "logs" / "forks.log")
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            cleanup.enter_context(claim(self.folder))
            require_free(self._ports["console"], "the console", "Choose another with --port.")
            for name, number in self._ports.items():
                save_port(self.folder, name, number)
            pin_value(self.folder, "scope", self.scope)
            self.operator_key = ensure_secret(self.folder, OPERATOR_KEY_FILE, prefix="cs_")
            self.service_secret = ensure_secret(self.folder, "service-secret")
            cleanup.callback(self._forks.close)
            if forks.AVAILABLE:
                self._forks.warm_up()
            if self.servers:
                self.servers.launch(cleanup)
                # A service has a second of importing and migrating to do before it needs Kafka.
                wait_ready([self.servers.postgres])
            cleanup.callback(lambda: stop_all(self.services.values()))
            for name in self._names:
                self._add_process(name, name, self._ports[name]).launch()
            wait_ready(self.processes)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    @property
    def processes(self) -> list[Process]:
        return [*(self.servers.processes if self.servers else ()), *self.services.values()]

    def environment(self) -> dict[str, str]:
        """The settings that every service of this stack has."""
        return {
            **self._external_servers,
            **self._settings,
            **(self.servers.environment() if self.servers else {}),
            **{f"CAPSETTLE_{name.upper()}_URL": url for name, url in self.urls.items()},
            "CAPSETTLE_SERVICE_SECRET": self.service_secret,
            "CAPSETTLE_SCOPE": self.scope,
            "CAPSETTLE_MANUAL_CLOCK": str(self._manual_clock).lower(),
        }

    def add_worker(self, service: str, *, wait: bool = True) -> ServiceProcess:
        """Start one more process of a service. The second of metering is `services["metering-2"]`."""
        name = next(each for number in count(2) if (each := f"{service}-{number}") not in self.services)
        worker = self._add_process(service, name, free_port())
        worker.launch()
        if wait:
            wait_ready([worker])
        return worker

    def _add_process(self, service: str, name: str, port: int) -> ServiceProcess:
        settings = self._inherited | self.environment()
        if service == "registry":
            settings["CAPSETTLE_OPERATOR_KEY"] = self.operator_key
        self.services[name] = ServiceProcess(service, name, port, self.folder, settings, self._forks)
        return self.services[name]
