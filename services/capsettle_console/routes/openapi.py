"""One OpenAPI document for the whole API, merged from those of the services."""

import json
from collections.abc import Mapping
from typing import Any

from fastapi import APIRouter, Request

from capsettle.runtime.http.problems import PROBLEM_JSON
from capsettle_console.gateway import GatewayDep
from capsettle_console.gateway.routing import API_PREFIX

router = APIRouter(prefix="/v1", tags=["Running"])

Document = dict[str, Any]
_SCHEMA_REF = "#/components/schemas/"
_PROBLEM = {
    "description": "A problem (RFC 9457). With 429 and 503, `Retry-After` says when to try again.",
    "content": {PROBLEM_JSON: {"schema": {"$ref": f"{_SCHEMA_REF}Problem"}}},
}


@router.get("/openapi.json")
async def get_openapi(request: Request, gateway: GatewayDep) -> Document:
    """`x-unreachable` names any service whose routes are left out because it has not answered yet."""
    return merge_documents({"console": request.app.openapi(), **await gateway.route_table.fetch_documents()})


def merge_documents(documents: Mapping[str, Document | None]) -> Document:
    """`documents` is by service, with `None` if it is unreachable. Where two have a route, the first wins."""
    paths: dict[str, Document] = {}
    schemas: Document = {}
    available = {service: document for service, document in documents.items() if document}
    for service, original in available.items():
        document = _rename_clashing_schemas(service, original, schemas)
        schemas |= _schemas_of(document)
        for path, operations in document["paths"].items():
            if path.startswith(API_PREFIX):
                for method, operation in operations.items():
                    operation["responses"] |= {"4XX": _PROBLEM, "5XX": _PROBLEM}
                    paths.setdefault(path, {}).setdefault(method, operation | {"x-service": service})
    first = next(iter(available.values()))
    return {
        "openapi": first["openapi"],
        "info": first["info"] | {"title": "capsettle"},
        "paths": dict(sorted(paths.items())),
        "components": {"schemas": schemas, "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}}},
        "security": [{"key": []}],
        "x-unreachable": [service for service in documents if service not in available],
    }


def _schemas_of(document: Document) -> Document:
    return dict(document.get("components", {}).get("schemas", {}))


def _rename_clashing_schemas(service: str, document: Document, merged_schemas: Document) -> Document:
    """A copy, with the service's name in front of each schema name that already means something else."""
    text = json.dumps(document)
    while True:
        copy: Document = json.loads(text)
        # Renaming a schema changes those that refer to it, so they may clash in turn.
        clashes = (
            name for name, schema in _schemas_of(copy).items() if merged_schemas.get(name, schema) != schema
        )
        name = next(clashes, None)
        if name is None:
            return copy
        new_name = service.title() + name
        schemas = copy["components"]["schemas"]
        schemas[new_name] = schemas.pop(name)
        text = json.dumps(copy).replace(f'"{_SCHEMA_REF}{name}"', f'"{_SCHEMA_REF}{new_name}"')
