"""Apache Kafka as a single KRaft node."""

import base64
import struct
import uuid
import zlib
from pathlib import Path

from capsettle.local import ports
from capsettle.local.folder import write_private
from capsettle.local.ports import HOST
from capsettle.local.process import Process, chain_commands

_JVM_OPTIONS = [
    "-Xms128m",
    "-Xmx512m",
    "-XX:+UseSerialGC",
    "-XX:TieredStopAtLevel=1",
    "-XX:-UsePerfData",
    "-Djava.net.preferIPv4Stack=true",
    "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn",
    "-Dorg.slf4j.simpleLogger.showDateTime=true",
    "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ss.SSSXXX",
]
_SETTINGS = {
    "process.roles": "broker,controller",
    "node.id": "1",
    "controller.listener.names": "CONTROLLER",
    "auto.create.topics.enable": "false",
    "group.initial.rebalance.delay.ms": "0",
    "group.min.session.timeout.ms": "1000",
    "offsets.topic.num.partitions": "2",
    "offsets.topic.replication.factor": "1",
    "transaction.state.log.num.partitions": "1",
    "transaction.state.log.replication.factor": "1",
    "transaction.state.log.min.isr": "1",
    # With no replica to fall back on, a record is safe only once it is on disk.
    "log.flush.interval.messages": "1",
    "log.cleaner.dedupe.buffer.size": str(16 * 2**20),
    # After a crash the broker waits out its own old session.
    "broker.session.timeout.ms": "5000",
    "broker.heartbeat.interval.ms": "250",
    "controller.quorum.election.timeout.ms": "200",
    # An idle controller would otherwise write to disk twice a second.
    "metadata.max.idle.interval.ms": "0",
    "num.network.threads": "2",
    "num.io.threads": "4",
}
# Length, ApiVersions (18), version 0, correlation id, no client id. A fenced broker does not answer.
_API_VERSIONS_REQUEST = struct.pack(">ihhih", 10, 18, 0, 1, -1)


class Kafka(Process):
    def __init__(self, folder: Path, port: int, *, java: Path, jars: Path) -> None:
        super().__init__("Kafka", port, folder / "logs" / "kafka.log")
        self.java = [str(java), *_JVM_OPTIONS, "-cp", str(jars / "*")]
        if (archive := class_archive(java, jars)).exists():
            self.java.append(f"-XX:SharedArchiveFile={archive}")
        self._home = folder / "kafka"
        self.format_options: list[str] = []
        self.bootstrap_servers = f"{HOST}:{port}"
        controller = f"{HOST}:{ports.free_port()}"
        self.settings = _SETTINGS | {
            "listeners": f"PLAINTEXT://{self.bootstrap_servers},CONTROLLER://{controller}",
            "controller.quorum.voters": f"1@{controller}",
            "log.dirs": "data",  # Relative, since Kafka would split a full path at any comma.
        }

    def command(self) -> list[str]:
        self._home.mkdir(mode=0o700, exist_ok=True)
        path, data = self._home / "server.properties", self._home / "data"
        write_private(path, "".join(f"{name}={_escaped(value)}\n" for name, value in self.settings.items()))
        enter, serve = ["cd", str(self._home)], [*self.java, "kafka.Kafka", str(path)]
        if (data / "meta.properties").exists():
            return chain_commands(enter, serve)
        cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        create = ["kafka.tools.StorageTool", "format", f"--cluster-id={cluster_id}", "-c", str(path)]
        return chain_commands(enter, [*self.java, *create, *self.format_options], serve)

    def is_ready(self) -> bool:
        return bool(ports.exchange(self.port, _API_VERSIONS_REQUEST))


def class_archive(java: Path, jars: Path) -> Path:
    """The path of the class data archive that `prepare` makes for this Java. It halves Kafka's start-up."""
    binary = java.resolve()
    release = zlib.crc32(f"{binary} {binary.stat().st_mtime_ns}".encode())
    return jars.with_name(f"{jars.name}-{release:08x}.jsa")


def _escaped(value: str) -> str:
    """Java reads a properties file as Latin-1, so anything else in a path must be spelled out."""
    units = struct.iter_unpack(">H", value.encode("utf-16-be"))
    return "".join(chr(unit) if unit < 127 and chr(unit) != "\\" else f"\\u{unit:04x}" for (unit,) in units)
