"""One database transaction: a service's state, outgoing messages and pending work change together."""

import io
import uuid
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from typing import Any, Final, NamedTuple

import polars as pl
from sqlalchemy import (
    ClauseElement,
    Connection,
    CursorResult,
    Executable,
    Row,
    Table,
    bindparam,
    func,
    select,
    text,
)
from sqlalchemy.sql.compiler import SQLCompiler

from capsettle.contracts.access import Principal
from capsettle.contracts.messages.base import Message, Trace
from capsettle.contracts.messages.facts import ChangeAudited
from capsettle.runtime.parts import split_message
from capsettle.runtime.store.tables import outbox, revisions
from capsettle.runtime.store.text import as_text, from_text

# In a work item, as the part: the batch is not divided. As the detail: all of the part has changed.
WHOLE: Final = ""

BINARY_RESULTS = "binary_results"  # an execution option, which `Database` passes on to the driver

_COPY_ROWS = 100_000
_LOCK_ID = func.hashtextextended(bindparam("name"), 0)
_LOCK = select(func.pg_advisory_xact_lock(_LOCK_ID))
_LOCK_SHARED = select(func.pg_advisory_xact_lock_shared(_LOCK_ID))
_TRY_LOCK = select(func.pg_try_advisory_xact_lock(_LOCK_ID))
_NEXT_REVISION = select(revisions.next_value())
_ENQUEUE = text("""
    INSERT INTO work (kind, batch, unit, detail, trace) SELECT :kind, *, CAST(:trace AS json)
    FROM unnest(CAST(:batches AS text[]), CAST(:parts AS text[]), CAST(:details AS text[]))
""")


class WorkItem(NamedTuple):
    """A request for a recalculation. Items that wait together are calculated once.

    For example, assessment's batch is a clock hour, its part a shard, and its detail an interval.
    """

    batch: str  # what is calculated together
    part: str = WHOLE  # a piece of the batch, which one worker at a time calculates
    detail: str = WHOLE  # what has changed in that piece


class Transaction:
    """Only a store runs SQL on it. Statements are SQLAlchemy Core, or `text()` with `:name` parameters."""

    def __init__(self, connection: Connection, service: str, trace: Trace) -> None:
        self.connection = connection
        self.service = service
        self.trace = trace
        self.current_message: tuple[Message, bytes] | None = None  # being handled, with its bytes as received
        self.changed_facts = False
        self.reference: Any = None  # in a preview, the reference data as only this transaction sees it
        self.enqueued_work = False
        self.after_commit: list[Callable[[], None]] = []
        self.outgoing: list[dict[str, str | bytes]] = []

    def execute(self, statement: Executable, /, **parameters: Any) -> "CursorResult[*tuple[Any, ...]]":
        return self.connection.execute(statement, parameters)

    def execute_many(self, statement: Executable, rows: Iterable[Mapping[str, Any]]) -> None:
        """Run the statement for each row of parameters, in one round trip."""
        if parameters := list(rows):
            self.connection.execute(statement, parameters)

    def fetch_binary(self, query: Executable, /, **parameters: Any) -> Sequence["Row[*tuple[Any, ...]]"]:
        """Rows in PostgreSQL's binary format. Use it for large `bytea` values, which as text are doubled."""
        return self.connection.execute(query, parameters, execution_options={BINARY_RESULTS: True}).all()

    def frame(self, query: ClauseElement, schema: pl.Schema, /, **parameters: Any) -> pl.DataFrame:
        """A query's rows, through `COPY`, with no Python object for each. Columns are matched by position."""
        sql, values = self._compile(query, parameters)
        buffer = io.BytesIO()
        with self._cursor() as cursor, cursor.copy(f"COPY ({sql}) TO STDOUT (FORMAT csv)", values) as copy:
            for block in copy:
                buffer.write(block)
        if not buffer.tell():
            return schema.to_frame()
        texts = pl.read_csv(buffer.getvalue(), has_header=False, schema=dict.fromkeys(schema, pl.String))
        return from_text(texts, schema)

    def copy(self, table: Table, rows: pl.DataFrame) -> None:
        """Write rows with `COPY`, into the table's columns of the same names."""
        if rows.is_empty():
            return
        columns = ", ".join(f'"{table.c[name].name}"' for name in rows.columns)
        with (
            self._cursor() as cursor,
            cursor.copy(f"COPY {table.name} ({columns}) FROM STDIN (FORMAT csv)") as copy,
        ):
            for part in rows.iter_slices(_COPY_ROWS):
                buffer = io.BytesIO()
                as_text(part).write_csv(buffer, include_header=False)
                copy.write(buffer.getvalue())

    def _cursor(self) -> Any:
        """The driver's own cursor, since SQLAlchemy does not offer `COPY`."""
        return self.connection.connection.cursor()

    def _compile(self, query: ClauseElement, parameters: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        compiled = query.compile(dialect=self.connection.dialect)
        assert isinstance(compiled, SQLCompiler)
        state = compiled.construct_expanded_state(parameters)
        return state.statement, dict(state.parameters)

    def savepoint(self) -> AbstractContextManager[object]:
        """An error inside it undoes only the SQL inside it."""
        return self.connection.begin_nested()

    def use_repeatable_read(self) -> None:
        """Let every query see the database as the first one did. Call it before any query."""
        self.execute(text("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"))

    def lock(self, name: str, *, shared: bool = False) -> None:
        """Wait for a lock that all of this service's workers respect. The transaction's end releases it."""
        self.execute(_LOCK_SHARED if shared else _LOCK, name=f"{self.service}/{name}")

    def try_lock(self, name: str) -> bool:
        return bool(self.execute(_TRY_LOCK, name=f"{self.service}/{name}").scalar_one())

    def revision(self) -> int:
        """A number above every one that this service has given before."""
        return int(self.execute(_NEXT_REVISION).scalar_one())

    def publish(self, message: Message) -> bytes:
        """Send a message if, and only if, this transaction commits. Returns it as sent."""
        body = message.model_copy(update={"trace": self.trace}).model_dump_json().encode()
        address = {"topic": message.topic.value, "key": message.key}
        self.outgoing += [{**address, "body": part} for part in split_message(body)]
        return body

    def write_outbox(self) -> None:
        # Inline, or SQLAlchemy would ask for each new row's id.
        self.execute_many(outbox.insert().inline(), self.outgoing)

    def enqueue(self, kind: str, items: Iterable[WorkItem]) -> None:
        """Ask the service's `Calculation` of this kind to run, once this transaction has committed."""
        if distinct := list(dict.fromkeys(items)):
            batches, parts, details = map(list, zip(*distinct, strict=True))
            trace = self.trace.model_dump_json()
            self.execute(_ENQUEUE, kind=kind, trace=trace, batches=batches, parts=parts, details=details)
            self.enqueued_work = True

    def audit(self, principal: Principal, action: str, detail: str) -> None:
        self.publish(
            ChangeAudited(
                id=uuid.uuid4().hex,
                at=datetime.now(UTC),
                service=self.service,
                author=principal.name,
                participant=principal.participant,
                action=action,
                detail=detail,
            )
        )


class DryRunTransaction(Transaction):
    """A transaction that will be rolled back. Its messages and work stay in memory, for a preview to use."""

    def __init__(self, connection: Connection, service: str, trace: Trace) -> None:
        super().__init__(connection, service, trace)
        self.published: list[tuple[Message, bytes]] = []
        self.work: dict[tuple[str, str], dict[str, set[str]]] = {}  # by kind and batch, oldest first

    def lock(self, name: str, *, shared: bool = False) -> None:
        """Take none. They put commits in order, and a preview that held one would stop the live work."""

    def try_lock(self, name: str) -> bool:
        return True

    def publish(self, message: Message) -> bytes:
        body = message.model_dump_json().encode()
        self.published.append((message, body))
        return body

    def enqueue(self, kind: str, items: Iterable[WorkItem]) -> None:
        for batch, part, detail in items:
            self.work.setdefault((kind, batch), {}).setdefault(part, set()).add(detail)

    def take_work(self, kind: str, batch: str, max_parts: int) -> dict[str, set[str]]:
        """Remove the oldest parts of a batch, and return their details."""
        waiting = self.work[kind, batch]
        taken = {part: waiting.pop(part) for part in list(waiting)[:max_parts]}
        if not waiting:
            del self.work[kind, batch]
        return taken
