"""The data folder: its lock, and the small files that hold its secrets and choices between runs."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from capsettle.runtime.errors import OperatingError

DEFAULT_DATA_FOLDER = Path(".capsettle")
OPERATOR_KEY_FILE = "operator-key"


@contextmanager
def claim(folder: Path) -> Iterator[None]:
    """Lock the folder for this process. The system frees the lock if the process dies."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (folder / "logs").mkdir(mode=0o700, exist_ok=True)
    except OSError as error:
        raise OperatingError(f"{folder} cannot be the data folder: {str(error.strerror).lower()}.") from None
    with (folder / "lock").open("a+") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            lock.seek(0)
            raise OperatingError(
                f"{folder} is in use by process {lock.read()}. Stop it, or use another folder."
            ) from None
        lock.truncate(0)
        lock.write(str(os.getpid()))
        lock.flush()
        yield


def read_value(folder: Path, name: str) -> str | None:
    path = folder / name
    return path.read_text().strip() if path.exists() else None


def pin_value(folder: Path, name: str, value: str) -> None:
    """Save a choice that the folder's data depends on, and refuse a different one later."""
    old = read_value(folder, name)
    if old is None:
        write_private(folder / name, value + "\n")
    elif old != value:
        raise OperatingError(
            f"{folder} began with {name} {old} and cannot change to {value}. Use {old}, or another folder."
        )


def ensure_secret(folder: Path, name: str, prefix: str = "") -> str:
    """The folder's secret of this name, which is generated on first use."""
    value = read_value(folder, name) or prefix + secrets.token_urlsafe(32)
    pin_value(folder, name, value)
    return value


def write_private(path: Path, text: str) -> None:
    draft = path.with_name(path.name + ".new")
    with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
