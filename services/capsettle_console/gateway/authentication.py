"""Who is calling, by API key or by session cookie, and the check against cross-site request forgery."""

import hmac
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Request

from capsettle.contracts.access import Principal, key_digest
from capsettle.runtime.errors import RefusedError
from capsettle_console.gateway import Gateway, GatewayDep
from capsettle_console.gateway.sessions import SESSION_COOKIE, find_session_key

CSRF_HEADER = "X-CSRF-Token"
# Set on a page's own calls to the API, so that a page counts as one request towards the rate limit.
# It is a key of the ASGI scope, which no outside caller can set.
ALREADY_COUNTED = "capsettle.counted"
_SAFE_METHODS = ("GET", "HEAD")
_UNKNOWN_ADDRESS = ""


@dataclass(frozen=True)
class Identity:
    principal: Principal
    key_digest: str
    session_token: str | None = None  # `None` when the caller sent the key itself

    @property
    def csrf_token(self) -> str:
        """Only this session's pages can know it. Blank for a key, which a browser never sends by itself."""
        if not self.session_token:
            return ""
        return hmac.new(self.session_token.encode(), b"csrf", "sha256").hexdigest()


async def authenticate(request: Request, gateway: Gateway) -> Identity:
    """Also counts the request towards the key's rate limit. The caller must still `check_csrf_token`."""
    if "Authorization" in request.headers or SESSION_COOKIE not in request.cookies:
        scheme, _, key = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not key.strip():
            raise RefusedError(401, "send a key, as `Authorization: Bearer KEY`")
        identity = await authenticate_key(request, gateway, key)
    elif session_identity := await authenticate_session(request, gateway):
        identity = session_identity
    else:
        raise RefusedError(401, "the session has ended; sign in again")
    if not request.scope.get(ALREADY_COUNTED):
        await gateway.rate_limits.count_request(identity.principal.name)
    return identity


async def authenticate_key(request: Request, gateway: Gateway, key: str) -> Identity:
    digest = key_digest(key.strip())
    principal = await gateway.keys.find_cached(digest)
    if principal is None:
        # Count it first, so that a flood of guesses is refused before it reaches the registry.
        await count_wrong_key(request, gateway)
        principal = await gateway.keys.find(digest)
    if principal is None:
        raise RefusedError(401, "the key is unknown or revoked")
    return Identity(principal, digest)


async def authenticate_session(request: Request, gateway: Gateway) -> Identity | None:
    """`None` if there is no session, it has ended, or its key is revoked."""
    token = request.cookies.get(SESSION_COOKIE)
    if not token:
        return None
    digest = await gateway.run_transaction(lambda tx: find_session_key(tx, token))
    if digest and (principal := await gateway.keys.find(digest)):
        return Identity(principal, digest, token)
    return None


async def count_wrong_key(request: Request, gateway: Gateway) -> None:
    await gateway.rate_limits.count_wrong_key(request.client.host if request.client else _UNKNOWN_ADDRESS)


def needs_csrf_token(request: Request, identity: Identity) -> bool:
    return identity.session_token is not None and request.method not in _SAFE_METHODS


def check_csrf_token(request: Request, identity: Identity, token: object) -> None:
    if not needs_csrf_token(request, identity):
        return
    if not (isinstance(token, str) and hmac.compare_digest(token.encode(), identity.csrf_token.encode())):
        raise RefusedError(403, "this did not come from the console's own page; reload it and try again")


async def require_identity(request: Request, gateway: GatewayDep) -> Identity:
    """The check in front of every API route, whether the console's own or forwarded."""
    identity = await authenticate(request, gateway)
    check_csrf_token(request, identity, request.headers.get(CSRF_HEADER))
    return identity


IdentityDep = Annotated[Identity, Depends(require_identity)]


async def _get_principal(identity: IdentityDep) -> Principal:
    return identity.principal


PrincipalDep = Annotated[Principal, Depends(_get_principal)]
