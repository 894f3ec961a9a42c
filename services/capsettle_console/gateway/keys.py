"""A cache of the registry's valid API keys, so that checking a key usually needs no round trip."""

from pydantic import TypeAdapter

from capsettle.contracts.access import Principal
from capsettle.runtime.errors import RefusedError
from capsettle_console.gateway.cache import CachedValue
from capsettle_console.gateway.peers import CONSOLE, Peers

_MAX_AGE_S = 1
_REFRESH_TIMEOUT_S = 1
# While the registry is down no key can be revoked, and a control room must keep its access.
_MAX_AGE_IN_OUTAGE_S = 3_600
_PRINCIPALS_BY_DIGEST = TypeAdapter(dict[str, Principal])


class KeyCache:
    def __init__(self, peers: Peers) -> None:
        async def fetch() -> dict[str, Principal]:
            return _PRINCIPALS_BY_DIGEST.validate_json(
                await peers.fetch("registry", CONSOLE, "/internal/keys")
            )

        self._cache = CachedValue(fetch)

    async def refresh(self) -> None:
        await self._cache.refresh()

    async def find_cached(self, digest: str) -> Principal | None:
        """The key's principal, as of about a second ago."""
        await self._cache.refresh_if_stale(_MAX_AGE_S, _REFRESH_TIMEOUT_S)
        if self._cache.value is None or self._cache.age_s >= _MAX_AGE_IN_OUTAGE_S:
            return None
        return self._cache.value.get(digest)

    async def find(self, digest: str) -> Principal | None:
        """Like `find_cached`, but a miss asks the registry, since the key may have just been created."""
        if principal := await self.find_cached(digest):
            return principal
        await self.refresh()
        if self._cache.failure:
            raise RefusedError(503, f"the key cannot be checked: {self._cache.failure}", retry_after_s=1)
        return await self.find_cached(digest)
