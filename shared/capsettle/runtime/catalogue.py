"""The installed services, and every message in the contracts."""

import importlib
import pkgutil
from functools import cache
from importlib.metadata import entry_points

from capsettle.contracts import messages
from capsettle.contracts.messages.base import Message
from capsettle.runtime.errors import OperatingError
from capsettle.runtime.service import Service

_ENTRY_POINTS = "capsettle.services"


class UnknownMessageError(LookupError):
    """Perhaps from a later release: once this service is upgraded too, it can be replayed."""


def load_service(name: str) -> Service:
    installed = entry_points(group=_ENTRY_POINTS)
    if name not in installed.names:
        raise OperatingError(f"there is no service named {name!r}; try {', '.join(sorted(installed.names))}")
    service: Service = installed[name].load()
    return service


@cache
def message_types() -> dict[tuple[str, str], type[Message]]:
    """By topic and type."""
    modules = (f"{messages.__name__}.{module.name}" for module in pkgutil.iter_modules(messages.__path__))
    return {
        (value.topic.value, value.type_name()): value
        for module in modules
        for value in vars(importlib.import_module(module)).values()
        if isinstance(value, type) and issubclass(value, Message) and hasattr(value, "topic")
    }


def message_type(topic: str, type_name: str) -> type[Message]:
    if (topic, type_name) not in message_types():
        raise UnknownMessageError(f"{topic} carries no message of type {type_name!r}")
    return message_types()[topic, type_name]
