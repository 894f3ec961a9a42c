"""Which service owns which route, read from each service's own OpenAPI document."""

import asyncio
import json
import re
from dataclasses import dataclass
from functools import partial
from typing import Any

from starlette.routing import compile_path

from capsettle.contracts.previews import DRY_RUN
from capsettle.runtime.errors import RefusedError
from capsettle_console.gateway.cache import CachedValue
from capsettle_console.gateway.peers import CONSOLE, PEERS, Peers

API_PREFIX = "/v1/"
_MAX_AGE_S = 60
_MIN_REFRESH_INTERVAL_S = 0.5  # so that a flood of requests for unknown paths does not reach the services


@dataclass(frozen=True)
class Route:
    service: str
    path: str
    pattern: re.Pattern[str]
    method: str
    accepts_only_json: bool
    is_previewable: bool


@dataclass(frozen=True)
class _ServiceApi:
    document: dict[str, Any]
    routes: list[Route]


class RouteTable:
    def __init__(self, peers: Peers) -> None:
        self._apis = {name: CachedValue(partial(_fetch_api, peers, name)) for name in PEERS}

    async def resolve(self, method: str, path: str) -> Route:
        """Raises a 404 or a 405, or a 503 if the route could belong to a service that has not answered."""
        route = self._find(method, path)
        if route is None:
            pending = self._refresh_all()
            while pending and route is None:  # look after each one, so that a slow service delays no other
                _, pending = await asyncio.wait(pending, return_when=asyncio.FIRST_COMPLETED)
                route = self._find(method, path)
        if route is None:
            raise self._no_route_error(method, path)
        self._apis[route.service].start_refresh(_MAX_AGE_S)
        return route

    async def fetch_documents(self) -> dict[str, dict[str, Any] | None]:
        """Each service's OpenAPI document; `None` for one that has never answered."""
        await asyncio.wait(self._refresh_all())
        return {name: api.value.document if api.value else None for name, api in self._apis.items()}

    def _refresh_all(self) -> set[asyncio.Task[None]]:
        return {api.start_refresh(_MIN_REFRESH_INTERVAL_S) for api in self._apis.values()}

    def _routes_for(self, path: str) -> list[Route]:
        apis = (api.value for api in self._apis.values() if api.value)
        return [route for api in apis for route in api.routes if route.pattern.match(path)]

    def _find(self, method: str, path: str) -> Route | None:
        """Of several that match, the most specific: the one with the fewest path parameters."""
        routes = (route for route in self._routes_for(path) if route.method == method)
        return min(routes, key=lambda route: route.pattern.groups, default=None)

    def _no_route_error(self, method: str, path: str) -> RefusedError:
        if allowed := sorted({route.method for route in self._routes_for(path)}):
            return RefusedError(405, f"{path} takes {' or '.join(allowed)}, not {method}")
        if unreachable := [name for name, api in self._apis.items() if api.value is None]:
            detail = f"no service that answers has {path}; waiting for {', '.join(unreachable)}"
            return RefusedError(503, detail, retry_after_s=1)
        return RefusedError(404, f"there is no route {path}; /v1/openapi.json lists them")


async def _fetch_api(peers: Peers, service: str) -> _ServiceApi:
    document = json.loads(await peers.fetch(service, CONSOLE, "/internal/openapi.json"))
    routes = [
        Route(
            service,
            path,
            compile_path(path)[0],
            method.upper(),
            _accepts_only_json(operation),
            _is_previewable(operation),
        )
        for path, operations in document["paths"].items()
        if path.startswith(API_PREFIX)
        for method, operation in operations.items()
    ]
    return _ServiceApi(document, routes)


def _is_previewable(operation: dict[str, Any]) -> bool:
    return any(parameter["name"] == DRY_RUN for parameter in operation.get("parameters", ()))


def _accepts_only_json(operation: dict[str, Any]) -> bool:
    return list(operation.get("requestBody", {}).get("content", ())) == ["application/json"]
