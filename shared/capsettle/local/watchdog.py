"""Ends child processes when their parent dies, even by SIGKILL.

This file is also run as a script. It reads `GROUP SIGNAL` lines from a pipe that only the parent holds open,
so the end of its input means the parent is gone. That works the same on Linux and macOS.
"""

import contextlib
import functools
import os
import subprocess
import sys
import time

_FORGET = 0
_SIGKILL = 9
_GRACE_S = 2.0


def watch(group: int, last_signal: int) -> None:
    """Send `last_signal` to a process group if this process dies first."""
    pipe = _watchdog().stdin
    assert pipe is not None
    pipe.write(f"{group} {last_signal:d}\n".encode())


def forget(group: int) -> None:
    watch(group, _FORGET)


def signal_group(group: int, number: int) -> bool:
    """Signal a process group, and return whether it still had any process."""
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)
        return True
    return False


@functools.cache
def _watchdog() -> subprocess.Popen[bytes]:
    return subprocess.Popen(
        [sys.executable, "-I", "-S", __file__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _watch_parent() -> None:
    signals = {int(group): int(number) for group, number in map(str.split, sys.stdin)}
    alive = [group for group, number in signals.items() if number != _FORGET and signal_group(group, number)]
    deadline = time.monotonic() + _GRACE_S
    while alive and time.monotonic() < deadline:
        time.sleep(0.05)
        alive = [group for group in alive if signal_group(group, 0)]
    for group in alive:
        signal_group(group, _SIGKILL)


if __name__ == "__main__":
    _watch_parent()
