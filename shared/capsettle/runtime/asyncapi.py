"""The topics and messages as an AsyncAPI 3 document, from the services' own wiring.

FastStream's generator would see only raw bytes here, since each record is decoded by itself and sent
through the outbox.
"""

from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from capsettle.contracts.messages.base import Message
from capsettle.contracts.messages.metering import ReadingsSubmitted
from capsettle.contracts.topics import Topic
from capsettle.runtime.catalogue import load_service, message_types
from capsettle.runtime.parts import Part
from capsettle.runtime.settings import SERVICES

_ABOUT = (
    "Every record is JSON. Delivery is at least once and in no promised order. "
    "Each address begins with the installation's namespace, which is `capsettle` by default."
)
_PARTICIPANT = "The participant's name. Any byte but a letter, a digit or `-` is written as `_` and its hex."


def document() -> dict[str, Any]:
    kinds: list[type[BaseModel]] = [*sorted(set(message_types().values()), key=_name), Part]
    _, schemas = models_json_schema(
        [(kind, "validation") for kind in kinds], ref_template="#/components/schemas/{model}"
    )
    operations: dict[str, Any] = {}
    for service in map(load_service, SERVICES):
        received: list[type[Message]] = [*service.handlers, *([ReadingsSubmitted] if service.intake else [])]
        operations |= _operations(service.name, "receive", received)
        operations |= _operations(service.name, "send", service.publishes)
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "capsettle", "version": version("capsettle"), "description": _ABOUT},
        "defaultContentType": "application/json",
        "channels": {topic.value: _channel(topic) for topic in Topic},
        "operations": operations,
        "components": {
            "messages": {
                _name(kind): {"title": _name(kind), "payload": _ref("components", "schemas", _name(kind))}
                for kind in kinds
            },
            "schemas": schemas["$defs"],
        },
    }


def _channel(topic: Topic) -> dict[str, Any]:
    names = sorted(_name(kind) for kind in message_types().values() if kind.topic is topic)
    address: dict[str, Any] = {"address": f"capsettle.{topic}"}
    if topic is Topic.INTAKE:
        address["address"] += ".{participant}"
        address["parameters"] = {"participant": {"description": _PARTICIPANT}}
    else:
        names.append(_name(Part))
    return {**address, "messages": {name: _ref("components", "messages", name) for name in names}}


def _operations(service: str, action: str, kinds: Iterable[type[Message]]) -> dict[str, Any]:
    return {
        f"{service}.{action}.{kind.type_name()}": {
            "action": action,
            "channel": _ref("channels", kind.topic),
            "messages": [_ref("channels", kind.topic, "messages", _name(kind))],
        }
        for kind in sorted(kinds, key=_name)
    }


def _name(kind: type[BaseModel]) -> str:
    return kind.__name__


def _ref(*path: str) -> dict[str, str]:
    return {"$ref": "/".join(("#", *path))}
