"""Starting services by forking a process that has already imported their libraries.

Imports take most of a service's start-up, and seven services would repeat them. This file is also the fork
server's script: it reads one request per line, and answers each with the new process's id.
"""

import contextlib
import gc
import importlib
import json
import os
import runpy
import signal
import subprocess
import sys
import time
from pathlib import Path

from capsettle.local import watchdog
from capsettle.runtime.errors import OperatingError

# macOS's own libraries do not survive a fork.
AVAILABLE = sys.platform == "linux"
# Nothing here may start a thread, so Polars, and whatever of ours imports it, waits until after the fork.
LIBRARIES = (
    "alembic.command",
    "fastapi",
    "faststream.kafka",
    "faststream.redis",
    "httpcore",
    "httpx",
    "prometheus_client",
    "pydantic.v1",
    "pydantic_settings",
    "sqlalchemy.dialects.postgresql.psycopg",
    "psycopg",
    "structlog",
    "typer",
    "uvicorn.protocols.http.auto",
)


class ForkedProcess:
    """The parts of `Popen` that work for a process that is not our own child. Its exit code is unknown."""

    def __init__(self, pid: int) -> None:
        self.pid = pid
        self._started = _start_time(pid)

    def poll(self) -> int | None:
        return None if self._started and _start_time(self.pid) == self._started else -1

    def wait(self) -> int:
        while (code := self.poll()) is None:
            time.sleep(0.01)
        return code


class ForkServer:
    def __init__(self, environment: dict[str, str], log: Path) -> None:
        self._environment = environment
        self._log = log
        self._parent: subprocess.Popen[str] | None = None

    def warm_up(self) -> subprocess.Popen[str]:
        """Begin importing, without waiting for it."""
        if self._parent is None or self._parent.poll() is not None:
            self.close()
            with self._log.open("ab") as log:
                self._parent = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    env=self._environment,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=log,
                    text=True,
                    start_new_session=True,
                )
            watchdog.watch(self._parent.pid, signal.SIGKILL)
        return self._parent

    def run(self, name: str, arguments: list[str], environment: dict[str, str], log: Path) -> ForkedProcess:
        """Run `capsettle ARGUMENTS` in a process group of its own."""
        parent = self.warm_up()
        assert parent.stdin is not None
        assert parent.stdout is not None
        with contextlib.suppress(BrokenPipeError):
            print(json.dumps([name, arguments, environment, str(log)]), file=parent.stdin, flush=True)
        if not (answer := parent.stdout.readline()):
            raise OperatingError(f"{name} could not be started (see {self._log})")
        return ForkedProcess(int(answer))

    def close(self) -> None:
        if self._parent:
            with contextlib.suppress(BrokenPipeError), self._parent:
                self._parent.kill()
            watchdog.forget(self._parent.pid)
            self._parent = None


def _start_time(pid: int) -> str | None:
    """When a live process started, which distinguishes it from a later one with the same id. None if dead."""
    try:
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    except OSError:
        return None
    state, threads, start_time = fields[0], fields[17], fields[19]
    # A dying process holds its port until its last thread has gone.
    return None if state in "ZX" and int(threads) <= 1 else start_time


def _serve() -> None:
    for library in LIBRARIES:
        importlib.import_module(library)
    gc.freeze()  # Or each fork's first collection would copy every shared page.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # The system reaps the forks.
    for request in sys.stdin:
        if (pid := os.fork()) == 0:
            _run_in_child(*json.loads(request))
            return
        with contextlib.suppress(ProcessLookupError):
            os.setpgid(pid, pid)
        print(pid, flush=True)


def _run_in_child(name: str, arguments: list[str], environment: dict[str, str], log: str) -> None:
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with Path(os.devnull).open() as nothing, Path(log).open("ab") as output:
        for file, number in ((nothing, 0), (output, 1), (output, 2)):
            os.dup2(file.fileno(), number)
    with contextlib.suppress(OSError):
        Path("/proc/self/comm").write_text(name)  # What `top` shows.
    os.environ.clear()
    os.environ.update(environment)
    sys.argv[1:] = arguments
    runpy.run_module("capsettle", run_name="__main__")


if __name__ == "__main__":
    _serve()
