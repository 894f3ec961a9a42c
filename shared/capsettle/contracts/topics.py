"""Topic names. Each gets the installation's namespace in front, as in `capsettle.readings.v1`."""

import re
from enum import StrEnum
from urllib.parse import unquote


class Topic(StrEnum):
    REFERENCE = "reference.v1"
    DECLARATIONS = "declarations.v1"
    OPERATIONS = "operations.v1"
    READINGS = "readings.v1"
    COVERAGE = "coverage.v1"
    PERFORMANCE = "performance.v1"
    CHARGES = "charges.v1"
    ALERTS = "alerts.v1"
    AUDIT = "audit.v1"
    INTAKE = "intake.v1"  # a family: one topic for each participant, named by `intake_topic`


_INTAKE_PREFIX = f"{Topic.INTAKE}."


def intake_topic(participant: str) -> str:
    """Kafka allows few characters in a name, so any other is written as `_` and its bytes in hex."""
    escaped = re.sub(r"[^A-Za-z0-9-]", lambda match: "_" + match[0].encode().hex("_").upper(), participant)
    return _INTAKE_PREFIX + escaped


def intake_participant(topic: str) -> str | None:
    """Whose topic this is. On Kafka that, and nothing in a message, says who sent it."""
    if not topic.startswith(_INTAKE_PREFIX):
        return None
    return unquote(topic.removeprefix(_INTAKE_PREFIX).replace("_", "%")) or None


def family(topic: str) -> Topic:
    return Topic.INTAKE if topic.startswith(_INTAKE_PREFIX) else Topic(topic)
