"""What a service is made of, and what the runtime gives it to work with."""

import time
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

from fastapi import APIRouter, FastAPI
from redis import Redis
from sqlalchemy import MetaData

from capsettle.contracts.access import Principal
from capsettle.contracts.dollars import DollarChange
from capsettle.contracts.messages.base import Message, Snapshot
from capsettle.contracts.messages.emergency import ClockSet
from capsettle.contracts.messages.facts import FactsChanged
from capsettle.contracts.topics import Topic
from capsettle.rules.calendar import HOUR, floor_to
from capsettle.runtime.bus import Bus
from capsettle.runtime.database import Database
from capsettle.runtime.settings import Settings
from capsettle.runtime.store import facts, snapshots
from capsettle.runtime.store.facts import Facts
from capsettle.runtime.transaction import DryRunTransaction, Transaction

# The time on a manual clock that no one has set yet.
_BEFORE_ANY_EVENT = datetime(2000, 1, 1, tzinfo=UTC)

Handler = Callable[["Runtime", Transaction, Any], None]
# The details of a batch's work items, by part.
Changes = Mapping[str, set[str]]
BillComparison = Callable[[], list[DollarChange]]


@dataclass(frozen=True)
class Calculation:
    """Work that handlers ask for with `Transaction.enqueue`, so that a burst of changes is calculated once.

    `run` gets one batch, and the changes to up to `max_parts` of its parts. See `WorkItem`.
    """

    kind: str
    run: Callable[["Runtime", Transaction, str, Changes], None]
    max_parts: Callable[["Runtime", Transaction], int] = lambda *_: 1_000


@dataclass(frozen=True)
class Ticker:
    """Runs off the event loop, again and again, in every worker. A failure is logged, and it runs again."""

    every_s: float
    run: Callable[["Runtime"], None]


@dataclass(frozen=True)
class Service:
    """A handler runs in a transaction, off the event loop, and may get a message twice or out of order."""

    name: str
    migrations: Path | None = None
    tables: MetaData | None = None  # what the migrations create, as its store declares it
    handlers: Mapping[type[Message], Handler] = field(default_factory=dict)
    intake: Callable[["Runtime", Transaction, Principal, Any], None] | None = None
    publishes: Collection[type[Message]] = ()
    calculations: Sequence[Calculation] = ()
    live_batches: Callable[["Runtime", Transaction], list[str]] | None = None  # these are calculated first
    tickers: Sequence[Ticker] = ()
    tasks: Sequence[Callable[["Runtime"], Awaitable[None]]] = ()  # on the event loop, restarted if they fail
    routers: Sequence[APIRouter] = ()
    prepare: Callable[["Runtime", Transaction], None] | None = None  # once, after the migrations
    problems: Callable[["Runtime", Transaction], list[str]] | None = None
    resend: Callable[[Transaction], None] | None = None  # republishes all but facts and snapshots
    # Only billing: called as a preview begins, and what it returns as the preview ends.
    compare_bills: Callable[["Runtime", DryRunTransaction], BillComparison] | None = None
    # Only the console: its routes check keys themselves, in place of the service secret.
    public: Callable[["Runtime", FastAPI], None] | None = None

    @property
    def topics(self) -> list[Topic]:
        return sorted(
            {message.topic for message in self.handlers} | ({Topic.INTAKE} if self.intake else set())
        )


class Runtime:
    def __init__(self, service: Service, settings: Settings, bus: Bus) -> None:
        self.service = service
        self.settings = settings
        self.bus = bus
        self.database = Database(settings.database_url.get_secret_value(), service.name)
        self.facts = Facts()
        self.migrated = False
        self.started = False
        self.bus_failing_since: float | None = None
        self.overload: str | None = None  # why intake should wait, if it should

    @cached_property
    def redis(self) -> Redis:
        url = self.settings.redis_url.get_secret_value()
        return Redis.from_url(url, socket_timeout=2, socket_connect_timeout=2)

    def now(self, tx: Transaction) -> datetime:
        """The market's time. On a manual clock, the service must handle `ClockSet` with `save_snapshot`."""
        if not self.settings.manual_clock:
            return datetime.now(UTC)
        clock = snapshots.load(tx, ClockSet, "clock")
        return clock.now.astimezone(UTC) if clock else _BEFORE_ANY_EVENT

    def live_hours(self, tx: Transaction) -> list[datetime]:
        """What a control room is waiting for: this clock hour, and the last, whose readings are just in."""
        hour = floor_to(self.now(tx), HOUR)
        return [hour - HOUR, hour]

    def note_bus(self, *, answered: bool) -> None:
        """Track how long the bus has been failing, so that intake can be refused during an outage."""
        self.bus_failing_since = None if answered else self.bus_failing_since or time.monotonic()


def save_snapshot(_: Runtime, tx: Transaction, message: Snapshot) -> None:
    """The handler for a snapshot that the service only needs to store."""
    snapshots.save(tx, message)


def save_facts(_: Runtime, tx: Transaction, message: FactsChanged) -> None:
    """The handler for input tables that the service only needs to store."""
    facts.apply(tx, message)
