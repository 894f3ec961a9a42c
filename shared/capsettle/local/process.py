"""A server as a child process that can be stopped, killed and started again on the same port."""

import contextlib
import shlex
import signal
import subprocess
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

from capsettle.local import ports, watchdog
from capsettle.runtime.errors import OperatingError

_READY_WITHIN_S = 180
_STOPPED_WITHIN_S = 15
_POLL_S = 0.1
_TAIL_LINES = 15
_TAIL_BYTES = 4_000


class Child(Protocol):
    pid: int

    def poll(self) -> int | None: ...

    def wait(self) -> int: ...


class Process(ABC):
    stop_signal = signal.SIGTERM
    orphan_signal = signal.SIGKILL

    def __init__(self, name: str, port: int, log: Path) -> None:
        self.name = name
        self.port = port
        self.log = log
        self._child: Child | None = None
        self._log_start = 0

    @abstractmethod
    def command(self) -> list[str]:
        """Write whatever configuration the server needs, and return how to run it."""

    @abstractmethod
    def is_ready(self) -> bool: ...

    def environment(self) -> dict[str, str] | None:
        return None

    @property
    def pid(self) -> int | None:
        return self._child.pid if self._child else None

    @property
    def running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def start(self) -> None:
        """Start, unless already running, and wait until ready."""
        self.launch()
        wait_ready([self])

    def launch(self) -> None:
        """Start without waiting."""
        if self.running:
            return
        self.kill()
        ports.require_free(self.port, self.name)
        self.log.touch()
        self._log_start = self.log.stat().st_size
        self._child = self.spawn()
        watchdog.watch(self._child.pid, self.orphan_signal)

    def spawn(self) -> Child:
        with self.log.open("ab") as log:
            # In a session of its own, Ctrl-C reaches only the parent, which stops things in order.
            return subprocess.Popen(
                self.command(),
                env=self.environment(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def stop(self) -> None:
        stop_all([self])

    def kill(self) -> None:
        """SIGKILL, with no chance to tidy up."""
        if self._child:
            watchdog.signal_group(self._child.pid, signal.SIGKILL)
            self._child.wait()
            watchdog.forget(self._child.pid)
            self._child = None

    def failure(self, what: str) -> OperatingError:
        with self.log.open("rb") as log:
            log.seek(max(self._log_start, self.log.stat().st_size - _TAIL_BYTES))
            tail = log.read().decode(errors="replace").splitlines()[-_TAIL_LINES:]
        return OperatingError("\n  ".join([f"{self.name} {what}. The end of {self.log}:", *tail]))


def wait_ready(processes: Iterable[Process]) -> None:
    watched = list(processes)
    deadline = time.monotonic() + _READY_WITHIN_S
    for awaited in watched:
        while True:
            for process in watched:
                if not process.running:
                    raise process.failure("stopped while starting")
            if awaited.is_ready():
                break
            if time.monotonic() > deadline:
                raise awaited.failure(f"was not ready within {_READY_WITHIN_S} s")
            time.sleep(_POLL_S)


def stop_all(processes: Iterable[Process]) -> None:
    """Signal them all to stop at once, and kill any that has not stopped in time."""
    stopping = list(processes)
    deadline = time.monotonic() + _STOPPED_WITHIN_S
    try:
        for process in stopping:
            if process.running and process.pid:
                watchdog.signal_group(process.pid, process.stop_signal)
        while any(process.running for process in stopping) and time.monotonic() < deadline:
            time.sleep(_POLL_S / 5)
    finally:
        with contextlib.ExitStack() as each:
            for process in stopping:
                each.callback(process.kill)


def chain_commands(*commands: list[str]) -> list[str]:
    """One command that runs these in order. The last keeps the process id, and a failure ends it."""
    *first, last = map(shlex.join, commands)
    return ["/bin/sh", "-c", " && ".join([*first, f"exec {last}"])]
