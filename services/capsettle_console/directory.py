"""Which service owns which route, learnt from each one's own OpenAPI document."""

import asyncio
import json
import re
from dataclasses import dataclass
from functools import partial
from typing import Any

from starlette.routing import compile_path

from capsettle.runtime.errors import RefusedError
from capsettle_console.peers import CONSOLE, PEERS, Peers
from capsettle_console.remembered import Remembered

API_PREFIX = "/v1/"
_FRESH_S = 60
_BETWEEN_SEARCHES_S = 0.5


@dataclass(frozen=True)
class Route:
    service: str
    path: str
    pattern: re.Pattern[str]
    method: str
    takes_json: bool


@dataclass(frozen=True)
class _Described:
    document: dict[str, Any]
    routes: list[Route]


async def _describe(peers: Peers, service: str) -> _Described:
    document = json.loads(await peers.ask(service, CONSOLE, "/internal/openapi.json"))
    routes = [
        Route(service, path, compile_path(path)[0], method.upper(), _takes_json(operation))
        for path, operations in document["paths"].items()
        if path.startswith(API_PREFIX)
        for method, operation in operations.items()
    ]
    return _Described(document, routes)


def _takes_json(operation: dict[str, Any]) -> bool:
    return list(operation.get("requestBody", {}).get("content", ())) == ["application/json"]


class Directory:
    def __init__(self, peers: Peers) -> None:
        self._services = {name: Remembered(partial(_describe, peers, name)) for name in PEERS}

    async def route(self, method: str, path: str) -> Route:
        found = self._find(method, path)
        if found is None:
            asking = {each.refreshing(_BETWEEN_SEARCHES_S) for each in self._services.values()}
            while asking and found is None:  # a slow service does not hold up a quick one's routes
                _, asking = await asyncio.wait(asking, return_when=asyncio.FIRST_COMPLETED)
                found = self._find(method, path)
        if found is None:
            raise self._why_not(method, path)
        self._services[found.service].refreshing(_FRESH_S)
        return found

    async def documents(self) -> dict[str, dict[str, Any] | None]:
        """Each service's OpenAPI document; `None` for one that has never answered."""
        await asyncio.wait([each.refreshing(_BETWEEN_SEARCHES_S) for each in self._services.values()])
        return {name: each.value.document if each.value else None for name, each in self._services.items()}

    def _matching(self, path: str) -> list[Route]:
        described = (each.value for each in self._services.values() if each.value)
        return [route for each in described for route in each.routes if route.pattern.match(path)]

    def _find(self, method: str, path: str) -> Route | None:
        routes = (route for route in self._matching(path) if route.method == method)
        return min(routes, key=lambda route: route.pattern.groups, default=None)

    def _why_not(self, method: str, path: str) -> RefusedError:
        if allowed := sorted({route.method for route in self._matching(path)}):
            return RefusedError(405, f"{path} takes {' or '.join(allowed)}, not {method}")
        if silent := [name for name, each in self._services.items() if each.value is None]:
            detail = f"no service that answers has {path}; waiting for {', '.join(silent)}"
            return RefusedError(503, detail, retry_after_s=1)
        return RefusedError(404, f"there is no route {path}; /v1/openapi.json lists them")
