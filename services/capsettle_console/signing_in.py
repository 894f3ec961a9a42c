"""Signing a browser in, with a key or a one-time link, and out again."""

from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlencode

from fastapi import APIRouter, Request
from fastapi.responses import RedirectResponse
from pydantic import BaseModel, Field

from capsettle.runtime.errors import RefusedError
from capsettle.runtime.transaction import Transaction
from capsettle_console import passes
from capsettle_console.gateway import Front, Gateway
from capsettle_console.guards import bounded
from capsettle_console.identity import (
    SESSION_COOKIE,
    Identified,
    Identity,
    by_key,
    by_session,
    count_stranger,
)
from capsettle_console.visitors import SIGN_IN, Visitor

api = APIRouter(prefix="/v1", tags=["Access"])
router = APIRouter(include_in_schema=False)


class SignInLink(BaseModel):
    path: str = Field(description="Put the console's address in front. It works once.")
    expires: datetime


@api.post("/sign-in-links", status_code=201)
async def create_sign_in_link(gateway: Front, identity: Identified) -> SignInLink:
    """A link that signs one browser in with this key's rights."""
    if identity.session:
        raise RefusedError(403, "this needs the key itself, or a session could renew itself for ever")
    lifetime = timedelta(minutes=gateway.settings.sign_in_link_minutes)

    def issue(tx: Transaction) -> str:
        tx.audit(identity.principal, "create_sign_in_link", "")
        return passes.issue(tx, "link", identity.key_digest, lifetime)

    return SignInLink(
        path=f"{SIGN_IN}/{await gateway.in_database(issue)}", expires=datetime.now(UTC) + lifetime
    )


@router.get(SIGN_IN + "/{token}")
async def follow_link(request: Request, gateway: Front, token: str) -> RedirectResponse:
    signed_in = await by_session(request, gateway)
    if signed_in and _is_from_elsewhere(request):  # another site must not swap whose session this is
        return RedirectResponse("/", 303)
    digest = await gateway.in_database(lambda tx: passes.use_up(tx, "link", token))
    if digest and (holder := await gateway.keyring.holder(digest)):
        return await _begin_session(request, gateway, Identity(holder, digest), "/")
    await count_stranger(request, gateway)
    return RedirectResponse("/" if signed_in else f"{SIGN_IN}?error=link", 303)


@router.post(SIGN_IN)
async def sign_in(request: Request, gateway: Front) -> RedirectResponse:
    if _is_from_elsewhere(request):
        raise RefusedError(403, "sign in from the console's own page")
    body = b"".join([chunk async for chunk in bounded(request, 1)])
    form = {name: values[0] for name, values in parse_qs(body.decode(errors="replace")).items()}
    onward = _own_path(form.get("next", "/"))
    try:
        identity = await by_key(request, gateway, form.get("key", ""))
    except RefusedError as error:
        reason = {401: "key", 429: "limit"}.get(error.status, "unavailable")
        return RedirectResponse(f"{SIGN_IN}?{urlencode({'error': reason, 'next': onward})}", 303)
    await gateway.rates.spend(gateway.requests, identity.principal.name)
    return await _begin_session(request, gateway, identity, onward)


@router.post("/sign-out")
async def sign_out(request: Request, gateway: Front, _: Visitor) -> RedirectResponse:
    await gateway.in_database(lambda tx: _end_session(tx, request))
    response = RedirectResponse(SIGN_IN, 303)
    response.delete_cookie(SESSION_COOKIE)
    return response


async def _begin_session(
    request: Request, gateway: Gateway, identity: Identity, onward: str
) -> RedirectResponse:
    lifetime = timedelta(hours=gateway.settings.session_hours)

    def begin(tx: Transaction) -> str:
        _end_session(tx, request)
        tx.audit(identity.principal, "sign_in", f"from {request.client.host}" if request.client else "")
        return passes.issue(tx, "session", identity.key_digest, lifetime)

    response = RedirectResponse(onward, 303)
    response.set_cookie(
        SESSION_COOKIE,
        await gateway.in_database(begin),
        max_age=int(lifetime.total_seconds()),
        secure=gateway.is_https or request.url.scheme == "https",
        httponly=True,
        samesite="lax",
    )
    return response


def _end_session(tx: Transaction, request: Request) -> None:
    passes.use_up(tx, "session", request.cookies.get(SESSION_COOKIE, ""))


def _is_from_elsewhere(request: Request) -> bool:
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("Host")


def _own_path(path: str) -> str:
    """Where to go after signing in: never to another site."""
    is_own = path.startswith("/") and not path.startswith("//") and "\\" not in path and path.isprintable()
    return path if is_own else "/"
