"""All that is served without signing in."""

from pathlib import PurePath

from fastapi import APIRouter, Request, Response

from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.rendering import STATIC, render
from capsettle_console.visitors import SIGN_IN

router = APIRouter()

_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_ERRORS = {
    "key": "That key is unknown or revoked.",
    "link": "That link has been used or has expired. Sign in with a key, or ask for a new link.",
    "limit": "There have been too many wrong keys from this address. Wait a minute, then try again.",
    "unavailable": "Keys cannot be checked just now. Try again in a moment.",
}


@router.get(SIGN_IN)
async def sign_in_page(request: Request, error: str = "", next: str = "/") -> Response:
    return await render(request, "sign_in", error=_ERRORS.get(error), onward=next)


@router.get("/static/{name}")
async def static_file(name: str) -> Response:
    if name not in STATIC:
        raise RefusedError(404, "there is no such file")
    for_good = {"Cache-Control": "max-age=31536000, immutable"}  # pages name the content's digest
    return Response(STATIC[name], headers=for_good, media_type=_TYPES.get(PurePath(name).suffix))
