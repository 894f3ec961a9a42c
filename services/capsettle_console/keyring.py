"""The keys in force, as the registry last gave them, so that checking one costs no round trip."""

from pydantic import TypeAdapter

from capsettle.contracts.access import Principal
from capsettle.runtime.errors import RefusedError
from capsettle_console.peers import CONSOLE, Peers
from capsettle_console.remembered import Remembered

_FRESH_S = 1
_PATIENCE_S = 1
# No key can be revoked while the registry is down, and a control room must not go dark with it.
_TRUSTED_S = 3_600
_KEYS = TypeAdapter(dict[str, Principal])


class Keyring:
    def __init__(self, peers: Peers) -> None:
        async def fetch() -> dict[str, Principal]:
            return _KEYS.validate_json(await peers.ask("registry", CONSOLE, "/internal/keys"))

        self._keys = Remembered(fetch)

    async def refresh(self) -> None:
        await self._keys.refresh()

    async def known(self, digest: str) -> Principal | None:
        """The key's holder, as of about a second ago."""
        await self._keys.freshen(_FRESH_S, _PATIENCE_S)
        return (self._keys.value or {}).get(digest) if self._keys.age_s < _TRUSTED_S else None

    async def holder(self, digest: str) -> Principal | None:
        """Like `known`, but the registry is asked about a stranger, whose key may be new."""
        if holder := await self.known(digest):
            return holder
        await self.refresh()
        if self._keys.failure:
            raise RefusedError(503, f"the key cannot be checked: {self._keys.failure}", retry_after_s=1)
        return await self.known(digest)
