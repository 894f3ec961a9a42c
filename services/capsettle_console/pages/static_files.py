"""The style sheets, scripts and icon in `static/`. They are served without signing in."""

import hashlib
from pathlib import Path

from fastapi import APIRouter, Response

from capsettle.runtime.errors import RefusedError

router = APIRouter()

_FILES = {path.name: path.read_bytes() for path in sorted((Path(__file__).parent / "static").iterdir())}
_MEDIA_TYPES = {".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# Pages put this digest in each file's URL. A change gives a new URL, so a browser can cache a file for good.
STATIC_VERSION = hashlib.sha256(b"".join(_FILES.values())).hexdigest()[:12]
_CACHE_HEADERS = {"Cache-Control": "max-age=31536000, immutable"}


@router.get("/static/{name}")
async def static_file(name: str) -> Response:
    if name not in _FILES:
        raise RefusedError(404, "there is no such file")
    return Response(_FILES[name], headers=_CACHE_HEADERS, media_type=_MEDIA_TYPES.get(Path(name).suffix))
