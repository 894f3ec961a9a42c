"""Loopback ports."""

import secrets
import socket
from collections import deque
from pathlib import Path

from capsettle.local.folder import recall
from capsettle.runtime.errors import OperatingError

HOST = "127.0.0.1"
# Below the range that systems use for outgoing connections, so none takes a port while its server restarts.
_RANGE = range(15_000, 32_000)
_handed_out: set[int] = set()
# Holding a port's UDP twin tells other stacks on this machine that it is spoken for, before it is in use.
_reserved: deque[socket.socket] = deque()
_MOST_RESERVED = 64


def free_port() -> int:
    for _ in range(1_000):
        port = secrets.choice(_RANGE)
        if port not in _handed_out and _refusal(port) is None and _reserve(port):
            _handed_out.add(port)
            return port
    raise OperatingError(f"No port between {_RANGE.start} and {_RANGE.stop} is free on {HOST}.")


def usual_port(folder: Path, name: str) -> int:
    """The port that this had when the folder was last used, if it is still free, so addresses stay put."""
    last = recall(folder, f"ports/{name}") or ""
    if last.isdecimal() and _refusal(int(last)) is None:
        _handed_out.add(int(last))
        return int(last)
    return free_port()


def remember_port(folder: Path, name: str, port: int) -> None:
    (folder / "ports").mkdir(exist_ok=True)
    (folder / "ports" / name).write_text(f"{port}\n")


def require_free(port: int, user: str, advice: str = "") -> None:
    if reason := _refusal(port):
        raise OperatingError(f"Port {port} on {HOST} cannot be used for {user}: {reason}. {advice}".strip())


def exchange(port: int, request: bytes) -> bytes:
    """The start of a server's answer, or nothing if there is none yet."""
    try:
        with socket.create_connection((HOST, port), timeout=2) as connection:
            connection.sendall(request)
            return connection.recv(4096)
    except OSError:
        return b""


def _refusal(port: int) -> str | None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            return str(error.strerror).lower()
    return None


def _reserve(port: int) -> bool:
    twin = socket.socket(type=socket.SOCK_DGRAM)
    try:
        twin.bind((HOST, port))
    except OSError:
        twin.close()
        return False
    _reserved.append(twin)
    if len(_reserved) > _MOST_RESERVED:
        _reserved.popleft().close()
    return True
