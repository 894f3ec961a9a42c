"""Signing a browser in, with a key or a one-time link, and out again."""

from datetime import timedelta
from urllib.parse import parse_qs

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse

from capsettle.runtime.errors import RefusedError
from capsettle.runtime.transaction import Transaction
from capsettle_console.gateway import Gateway, GatewayDep, sessions
from capsettle_console.gateway.authentication import (
    Identity,
    authenticate_key,
    authenticate_session,
    count_wrong_key,
)
from capsettle_console.gateway.middleware import stream_body
from capsettle_console.gateway.sessions import SESSION_COOKIE, SIGN_IN_PATH
from capsettle_console.pages.page_context import PageContextDep
from capsettle_console.pages.rendering import redirect, render

router = APIRouter()  # not a `page_router`, which would require a signed-in user

_MAX_FORM_MB = 1
_ERROR_MESSAGES = {
    "key": "That key is unknown or revoked.",
    "link": "That link has been used or has expired. Sign in with a key, or ask for a new link.",
    "limit": "There have been too many wrong keys from this address. Wait a minute, then try again.",
    "unavailable": "Keys cannot be checked just now. Try again in a moment.",
}


@router.get(SIGN_IN_PATH + "/{token}")
async def sign_in_with_link(request: Request, gateway: GatewayDep, token: str) -> RedirectResponse:
    signed_in = await authenticate_session(request, gateway)
    if signed_in and _is_cross_site(request):  # another site must not switch a user to its own session
        return redirect("/")
    digest = await gateway.run_transaction(lambda tx: sessions.redeem_link(tx, token))
    if digest and (principal := await gateway.keys.find(digest)):
        return await _start_session(request, gateway, Identity(principal, digest), "/")
    await count_wrong_key(request, gateway)
    return redirect("/") if signed_in else redirect(SIGN_IN_PATH, error="link")


@router.post(SIGN_IN_PATH)
async def sign_in_with_key(request: Request, gateway: GatewayDep) -> RedirectResponse:
    if _is_cross_site(request):
        raise RefusedError(403, "sign in from the console's own page")
    body = b"".join([chunk async for chunk in stream_body(request, _MAX_FORM_MB)])
    form = {name: values[0] for name, values in parse_qs(body.decode(errors="replace")).items()}
    next_path = _safe_redirect_path(form.get("next", "/"))
    try:
        identity = await authenticate_key(request, gateway, form.get("key", ""))
    except RefusedError as error:
        reason = {401: "key", 429: "limit"}.get(error.status, "unavailable")
        return redirect(SIGN_IN_PATH, error=reason, next=next_path)
    await gateway.rate_limits.count_request(identity.principal.name)
    return await _start_session(request, gateway, identity, next_path)


@router.get(SIGN_IN_PATH)
async def sign_in_page(request: Request, error: str = "", next: str = "/") -> Response:
    return await render(request, "sign_in", error=_ERROR_MESSAGES.get(error), next_path=next)


@router.post("/sign-out")
async def sign_out(request: Request, gateway: GatewayDep, _: PageContextDep) -> RedirectResponse:
    await gateway.run_transaction(lambda tx: _end_current_session(tx, request))
    response = redirect(SIGN_IN_PATH)
    response.delete_cookie(SESSION_COOKIE)
    return response


async def _start_session(
    request: Request, gateway: Gateway, identity: Identity, next_path: str
) -> RedirectResponse:
    lifetime = timedelta(hours=gateway.settings.session_hours)

    def replace_session(tx: Transaction) -> str:
        _end_current_session(tx, request)
        tx.audit(identity.principal, "sign_in", f"from {request.client.host}" if request.client else "")
        return sessions.start_session(tx, identity.key_digest, lifetime)

    response = redirect(next_path)
    response.set_cookie(
        SESSION_COOKIE,
        await gateway.run_transaction(replace_session),
        max_age=int(lifetime.total_seconds()),
        secure=gateway.is_https or request.url.scheme == "https",
        httponly=True,
        samesite="lax",
    )
    return response


def _end_current_session(tx: Transaction, request: Request) -> None:
    if token := request.cookies.get(SESSION_COOKIE):
        sessions.end_session(tx, token)


def _is_cross_site(request: Request) -> bool:
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("Host")


def _safe_redirect_path(path: str) -> str:
    """The path if it is on this site, or else the board's. Browsers read `//host` and `/\\host` as hosts."""
    is_local = path.startswith("/") and not path.startswith("//") and "\\" not in path and path.isprintable()
    return path if is_local else "/"
