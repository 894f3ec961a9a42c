"""The bus: at-least-once delivery of bytes on named topics, with no promise about order."""

from collections.abc import Awaitable, Callable, Collection, Sequence
from typing import NamedTuple, Protocol

from capsettle.contracts.topics import Topic
from capsettle.runtime.settings import Settings


class Record(NamedTuple):
    topic: str  # without the namespace
    body: bytes
    key: str = ""


class Position(NamedTuple):
    written: int
    lag: int


Deliver = Callable[[Sequence[Record]], Awaitable[None]]


class Bus(Protocol):
    async def start(self, group: str, topics: Collection[Topic], deliver: Deliver) -> None:
        """Create our topics, then consume. Records count as handled once `deliver` has returned."""

    async def stop(self) -> None: ...

    async def send(self, records: Sequence[Record]) -> None:
        """Returns once every record is stored durably."""

    async def create(self, topics: Collection[str]) -> None: ...

    async def position(self, group: str, topics: Collection[Topic]) -> Position: ...


def connect(settings: Settings) -> Bus:
    # Imported here, since each client takes a good part of a second to load.
    if settings.transport == "redis":
        from capsettle.runtime.bus.streams import StreamsBus

        return StreamsBus(settings)
    from capsettle.runtime.bus.kafka import KafkaBus

    return KafkaBus(settings)
