"""Loopback ports."""

import secrets
import socket
from collections import deque
from pathlib import Path

from capsettle.local.folder import read_value
from capsettle.runtime.errors import OperatingError

HOST = "127.0.0.1"
# Below the range that systems use for outgoing connections, so none takes a port while its server restarts.
_RANGE = range(15_000, 32_000)
_handed_out: set[int] = set()
# Binding the same port number for UDP reserves it against other stacks until its server has started.
_reserved: deque[socket.socket] = deque()
_MOST_RESERVED = 64


def free_port() -> int:
    for _ in range(1_000):
        port = secrets.choice(_RANGE)
        if port not in _handed_out and _bind_error(port) is None and _reserve(port):
            _handed_out.add(port)
            return port
    raise OperatingError(f"No port between {_RANGE.start} and {_RANGE.stop} is free on {HOST}.")


def saved_port(folder: Path, name: str) -> str | None:
    return read_value(folder, f"ports/{name}")


def previous_or_free_port(folder: Path, name: str) -> int:
    """The server's port from the folder's last run if that is still free, so that addresses are stable."""
    last = saved_port(folder, name)
    if last and last.isdecimal() and _bind_error(int(last)) is None:
        _handed_out.add(int(last))
        return int(last)
    return free_port()


def save_port(folder: Path, name: str, port: int) -> None:
    (folder / "ports").mkdir(exist_ok=True)
    (folder / "ports" / name).write_text(f"{port}\n")


def require_free(port: int, user: str, advice: str = "") -> None:
    if reason := _bind_error(port):
        raise OperatingError(f"Port {port} on {HOST} cannot be used for {user}: {reason}. {advice}".strip())


def exchange(port: int, request: bytes) -> bytes:
    """The start of a server's answer, or nothing if there is none yet."""
    try:
        with socket.create_connection((HOST, port), timeout=2) as connection:
            connection.sendall(request)
            return connection.recv(4096)
    except OSError:
        return b""


def _bind_error(port: int) -> str | None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError as error:
            return str(error.strerror).lower()
    return None


def _reserve(port: int) -> bool:
    udp = socket.socket(type=socket.SOCK_DGRAM)
    try:
        udp.bind((HOST, port))
    except OSError:
        udp.close()
        return False
    _reserved.append(udp)
    if len(_reserved) > _MOST_RESERVED:
        _reserved.popleft().close()
    return True
