"""PostgreSQL as a child process."""

import contextlib
import os
import shutil
import signal
import subprocess
from pathlib import Path

import psycopg

from capsettle.local.folder import ensure_secret
from capsettle.local.ports import HOST
from capsettle.local.process import Process, chain_commands
from capsettle.local.programs import POSTGRES, locate
from capsettle.runtime.errors import OperatingError

_USER = "capsettle"
_NOBODY = 65534
_SETTINGS = {
    "listen_addresses": HOST,
    "unix_socket_directories": "",
    "max_connections": "200",
    "fsync": "on",
    "synchronous_commit": "on",
    "shared_buffers": "512MB",
    "work_mem": "32MB",
    # Bulk COPY: few checkpoints, and no write-ahead log for replicas that do not exist.
    "max_wal_size": "4GB",
    "checkpoint_timeout": "15min",
    "wal_level": "minimal",
    "max_wal_senders": "0",
    "random_page_cost": "1.1",
    "timezone": "UTC",
    # Kept in the data folder, so a killed server leaves nothing in /dev/shm.
    "dynamic_shared_memory_type": "mmap",
}


def tools_folder() -> Path:
    """Where the server's own `initdb` and `pg_dump` are, which a link on the path does not show."""
    return locate(POSTGRES).resolve().parent


class Postgres(Process):
    stop_signal = signal.SIGINT  # SIGTERM would wait for every client to leave.
    orphan_signal = signal.SIGQUIT

    def __init__(self, folder: Path, port: int) -> None:
        super().__init__("PostgreSQL", port, folder / "logs" / "postgres.log")
        self._bin = tools_folder()
        self._home = folder / "postgres"
        self._password_file = folder / "postgres-password"
        self.url = (
            f"postgresql://{_USER}:{ensure_secret(folder, self._password_file.name)}@{HOST}:{port}/postgres"
        )

    def command(self) -> list[str]:
        data, draft = self._home / "data", self._home / "draft"
        self._home.mkdir(mode=0o700, exist_ok=True)
        serve = [str(self._bin / "postgres"), "-D", str(data), "-p", str(self.port)]
        serve += [f"--{name}={value}" for name, value in _SETTINGS.items()]
        if data.exists():
            return [*_drop_root_prefix(self._home), *serve]
        # Made under another name, so an interrupted first start leaves nothing half-made.
        shutil.rmtree(draft, ignore_errors=True)
        create = [str(self._bin / "initdb"), "-D", str(draft), "-U", _USER, f"--pwfile={self._password_file}"]
        create += ["--auth=scram-sha-256", "--encoding=UTF8", "--locale=C", "--no-instructions"]
        return [*_drop_root_prefix(self._home), *chain_commands(create, ["mv", str(draft), str(data)], serve)]

    def is_ready(self) -> bool:
        try:
            psycopg.connect(self.url, connect_timeout=2).close()
        except psycopg.OperationalError:
            return False
        return True

    def kill(self) -> None:
        """Kill the backends too: each has its own process group, and one left over blocks a restart."""
        import psutil  # Part of the `local` extra.

        backends = []
        if self.running:
            server = psutil.Process(self.pid)
            server.suspend()
            backends = server.children()
        for backend in backends:
            with contextlib.suppress(psutil.NoSuchProcess):
                backend.kill()
        super().kill()


def _drop_root_prefix(home: Path) -> list[str]:
    """PostgreSQL refuses to run as root, so root runs it as `nobody`.

    Its binaries and data may lie under a private folder such as root's home. Rather than open that folder to
    everyone, this one process keeps the right to read through it.
    """
    if os.geteuid() != 0:
        return []
    if home.stat().st_uid != _NOBODY:  # New, or restored from a copy.
        for path in (*home.rglob("*"), home):
            os.chown(path, _NOBODY, _NOBODY, follow_symlinks=False)
    # Containers often lack the first, narrower capability.
    for capability in ("dac_read_search", "dac_override"):
        prefix = ["setpriv", f"--reuid={_NOBODY}", f"--regid={_NOBODY}", "--clear-groups"]
        prefix += [
            "--securebits=+no_setuid_fixup",
            f"--inh-caps=+{capability}",
            f"--ambient-caps=+{capability}",
        ]
        if shutil.which("setpriv") and subprocess.run([*prefix, "true"], capture_output=True).returncode == 0:
            return prefix
    raise OperatingError(
        "PostgreSQL does not run as root, and util-linux's setpriv could not change user. "
        "Run this as an ordinary user."
    )
