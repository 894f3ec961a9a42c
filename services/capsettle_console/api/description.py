"""One OpenAPI document for the whole API."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi import APIRouter, Request

from capsettle.contracts.access import Principal
from capsettle.runtime.http.problems import PROBLEM_JSON
from capsettle_console.directory import API_PREFIX
from capsettle_console.gateway import Front
from capsettle_console.identity import Holder

router = APIRouter(prefix="/v1")

Document = dict[str, Any]
_SCHEMAS = "#/components/schemas/"
_PROBLEM = {
    "description": "A problem (RFC 9457). With 429 and 503, `Retry-After` says when to try again.",
    "content": {PROBLEM_JSON: {"schema": {"$ref": f"{_SCHEMAS}Problem"}}},
}


@router.get("/me", tags=["Access"])
async def get_own_key(holder: Holder) -> Principal:
    """Whose key this is."""
    return holder


@router.get("/openapi.json", tags=["Running"])
async def get_openapi(request: Request, gateway: Front) -> Document:
    """`x-unreachable` names any service whose routes are left out because it has not answered yet."""
    return merged({"console": request.app.openapi(), **await gateway.directory.documents()})


def merged(documents: Mapping[str, Document | None]) -> Document:
    paths: dict[str, Document] = {}
    schemas: Document = {}
    given = {service: document for service, document in documents.items() if document}
    for service, original in given.items():
        document = _without_clashes(service, original, schemas)
        schemas |= _schemas(document)
        for path, operations in document["paths"].items():
            if path.startswith(API_PREFIX):
                for method, operation in operations.items():
                    operation["responses"] |= {"4XX": _PROBLEM, "5XX": _PROBLEM}
                    paths.setdefault(path, {}).setdefault(method, operation | {"x-service": service})
    first = next(iter(given.values()))
    return {
        "openapi": first["openapi"],
        "info": first["info"] | {"title": "capsettle"},
        "paths": dict(sorted(paths.items())),
        "components": {"schemas": schemas, "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}}},
        "security": [{"key": []}],
        "x-unreachable": [service for service in documents if service not in given],
    }


def _schemas(document: Document) -> Document:
    return dict(document.get("components", {}).get("schemas", {}))


def _without_clashes(service: str, document: Document, taken: Document) -> Document:
    """A copy, in which a schema whose name another service uses for something else has a longer one."""
    text = json.dumps(document)
    while True:
        copy: Document = json.loads(text)
        # Renaming a schema changes those that refer to it, so they may clash in turn.
        name = next((name for name, each in _schemas(copy).items() if taken.get(name, each) != each), None)
        if name is None:
            return copy
        own = copy["components"]["schemas"]
        own[service.title() + name] = own.pop(name)
        text = json.dumps(copy).replace(f'"{_SCHEMAS}{name}"', f'"{_SCHEMAS}{service.title()}{name}"')
