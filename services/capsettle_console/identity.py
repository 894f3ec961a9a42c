"""Who is asking: the holder of a key, or a browser that signed in with one."""

import hmac
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from capsettle.contracts.access import Principal, key_digest
from capsettle.runtime.errors import RefusedError
from capsettle_console import passes
from capsettle_console.gateway import Front, Gateway

SESSION_COOKIE = "capsettle_session"
CSRF_HEADER = "X-CSRF-Token"
COUNTED = "capsettle.counted"  # in the ASGI scope, where no caller can put it
_SAFE_METHODS = ("GET", "HEAD")


@dataclass(frozen=True)
class Identity:
    principal: Principal
    key_digest: str
    session: str | None = None

    @property
    def csrf_token(self) -> str:
        """Only a page of this session can know it. Blank for a key, which no browser sends by itself."""
        return hmac.new(self.session.encode(), b"csrf", "sha256").hexdigest() if self.session else ""


async def recognise(request: Request, gateway: Gateway) -> Identity:
    """This counts towards the key's rate limit. The caller must still `resist_forgery`."""
    if "Authorization" in request.headers or SESSION_COOKIE not in request.cookies:
        scheme, _, key = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not key.strip():
            raise RefusedError(401, "send a key, as `Authorization: Bearer KEY`")
        identity = await by_key(request, gateway, key)
    elif found := await by_session(request, gateway):
        identity = found
    else:
        raise RefusedError(401, "the session has ended; sign in again")
    if not request.scope.get(COUNTED):
        await gateway.rates.spend(gateway.requests, identity.principal.name)
    return identity


async def by_key(request: Request, gateway: Gateway, key: str) -> Identity:
    digest = key_digest(key.strip())
    holder = await gateway.keyring.known(digest)
    if holder is None:
        await count_stranger(request, gateway)
        holder = await gateway.keyring.holder(digest)
    if holder is None:
        raise RefusedError(401, "the key is unknown or revoked")
    return Identity(holder, digest)


async def by_session(request: Request, gateway: Gateway) -> Identity | None:
    session = request.cookies.get(SESSION_COOKIE)
    digest = session and await gateway.in_database(lambda tx: passes.look_up(tx, "session", session))
    if digest and (holder := await gateway.keyring.holder(digest)):
        return Identity(holder, digest, session)
    return None


async def count_stranger(request: Request, gateway: Gateway) -> None:
    await gateway.rates.spend(gateway.wrong_keys, request.client.host if request.client else "")


def is_forgeable(request: Request, identity: Identity) -> bool:
    return identity.session is not None and request.method not in _SAFE_METHODS


def resist_forgery(request: Request, identity: Identity, token: object) -> None:
    if is_forgeable(request, identity) and not (
        isinstance(token, str) and hmac.compare_digest(token.encode(), identity.csrf_token.encode())
    ):
        raise RefusedError(403, "this did not come from the console's own page; reload it and try again")


async def identify(request: Request, gateway: Front) -> Identity:
    identity = await recognise(request, gateway)
    resist_forgery(request, identity, request.headers.get(CSRF_HEADER))
    return identity


Identified = Annotated[Identity, Depends(identify)]


async def _holder(identity: Identified) -> Principal:
    return identity.principal


Holder = Annotated[Principal, Depends(_holder)]
