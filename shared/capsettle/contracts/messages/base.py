"""What all messages have in common."""

from abc import abstractmethod
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import ClassVar, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from capsettle.contracts.topics import Topic

_CORRELATION_IDS_KEPT = 20


class Trace(BaseModel):
    """The submissions that led to a message, so that logs can follow a reading to its charge."""

    model_config = ConfigDict(frozen=True)

    correlation_ids: tuple[str, ...] = ()
    accepted_at: AwareDatetime | None = Field(None, description="When the earliest of them was accepted.")

    @classmethod
    def merged(cls, traces: Iterable[Self]) -> Self:
        given = list(traces)
        ids = tuple(dict.fromkeys(each for trace in given for each in trace.correlation_ids))
        accepted = (trace.accepted_at for trace in given if trace.accepted_at)
        return cls(correlation_ids=ids[-_CORRELATION_IDS_KEPT:], accepted_at=min(accepted, default=None))


class Message(BaseModel):
    model_config = ConfigDict(frozen=True)

    topic: ClassVar[Topic]
    type: str
    trace: Trace = Trace()

    @classmethod
    def type_name(cls) -> str:
        return str(cls.model_fields["type"].default)

    @property
    @abstractmethod
    def key(self) -> str:
        """Picks the partition. No handler depends on the order in which messages arrive."""


class Snapshot(Message):
    """The whole state of the thing that `key` names."""

    revision: int = Field(description="For one key the highest wins, whatever the order of arrival.")


def instant_key(instant: datetime) -> str:
    """Text that sorts as time does."""
    return instant.astimezone(UTC).isoformat(timespec="seconds")
