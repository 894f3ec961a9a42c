"""Valkey, which speaks the Redis protocol, as a child process."""

import json
from pathlib import Path

from capsettle.local.folder import ensure_secret, write_private
from capsettle.local.ports import HOST, exchange
from capsettle.local.process import Process
from capsettle.local.programs import VALKEY, locate


class Valkey(Process):
    def __init__(self, folder: Path, port: int, *, is_transport: bool) -> None:
        super().__init__("Valkey", port, folder / "logs" / "valkey.log")
        self._binary = locate(VALKEY)
        self._home = folder / "valkey"
        self._password = ensure_secret(folder, "valkey-password")
        self._is_transport = is_transport
        self.url = f"redis://:{self._password}@{HOST}:{port}/0"

    def command(self) -> list[str]:
        self._home.mkdir(mode=0o700, exist_ok=True)
        settings = {
            "bind": HOST,
            "port": self.port,
            "requirepass": self._password,
            "dir": str(self._home),
            "save": "",
            "appendonly": "yes",
            # Messages must be on disk before they are acknowledged. Everything else here can be rebuilt.
            "appendfsync": "always" if self._is_transport else "everysec",
            "locale-collate": "C",
        }
        path = self._home / "valkey.conf"
        lines = (f"{name} {json.dumps(value, ensure_ascii=False)}\n" for name, value in settings.items())
        write_private(path, "".join(lines))
        return [str(self._binary), str(path)]

    def is_ready(self) -> bool:
        return b"+PONG" in exchange(self.port, f"AUTH {self._password}\r\nPING\r\n".encode())
