"""PostgreSQL, Valkey and Kafka on loopback, as child processes, with their data in one folder."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Literal, Self

from capsettle.local import jars
from capsettle.local.folder import claim, pin_value, read_value
from capsettle.local.kafka import Kafka
from capsettle.local.ports import previous_or_free_port, save_port
from capsettle.local.postgres import Postgres
from capsettle.local.process import Process, stop_all, wait_ready
from capsettle.local.programs import JAVA, locate
from capsettle.local.valkey import Valkey
from capsettle.runtime.errors import OperatingError

TransportChoice = Literal["auto", "kafka", "redis"]
Echo = Callable[[str], None]


class LocalServers:
    """A context manager. `ports` may fix any of "postgres", "valkey" and "kafka"; the rest get free ones."""

    postgres: Postgres
    valkey: Valkey
    kafka: Kafka | None

    def __init__(
        self,
        folder: Path,
        *,
        transport: TransportChoice = "auto",
        ports: Mapping[str, int] | None = None,
        echo: Echo = print,
    ) -> None:
        self.folder = folder.resolve()
        self._choice = transport
        self._ports = ports or {}
        self._echo = echo
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            cleanup.enter_context(claim(self.folder))
            self.launch(cleanup)
            wait_ready(self.processes)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def launch(self, cleanup: ExitStack) -> None:
        """Start the servers without waiting, in a folder that the caller has claimed."""
        self.postgres = Postgres(self.folder, self._port("postgres"))
        self.kafka = self._kafka()
        self.valkey = Valkey(self.folder, self._port("valkey"), is_transport=self.kafka is None)
        pin_value(self.folder, "transport", self.transport)
        cleanup.callback(stop_all, self.processes)
        for process in self.processes:
            process.launch()

    @property
    def transport(self) -> Literal["kafka", "redis"]:
        return "kafka" if self.kafka else "redis"

    @property
    def processes(self) -> list[Process]:
        return [process for process in (self.kafka, self.postgres, self.valkey) if process]

    def environment(self) -> dict[str, str]:
        """The settings that point a service at these servers."""
        kafka = {"CAPSETTLE_KAFKA_BOOTSTRAP_SERVERS": self.kafka.bootstrap_servers} if self.kafka else {}
        return {
            "CAPSETTLE_DATABASE_URL": self.postgres.url,
            "CAPSETTLE_REDIS_URL": self.valkey.url,
            "CAPSETTLE_TRANSPORT": self.transport,
            **kafka,
        }

    def _port(self, server: str) -> int:
        port = self._ports.get(server) or previous_or_free_port(self.folder, server)
        save_port(self.folder, server, port)
        return port

    def _kafka(self) -> Kafka | None:
        saved = read_value(self.folder, "transport")
        if saved and self._choice != "auto":
            pin_value(self.folder, "transport", self._choice)
        choice = saved or self._choice
        if choice == "redis":
            return None
        try:
            return Kafka(
                self.folder, self._port("kafka"), java=locate(JAVA), jars=jars.kafka_jars(self._echo)
            )
        except OperatingError as error:
            if choice != "auto":
                raise
            self._echo(f"{error}, so messages travel on Redis Streams instead.")
            return None
