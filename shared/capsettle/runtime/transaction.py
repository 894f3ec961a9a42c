"""One unit of work: a service's state, outgoing messages and pending recalculations change together."""

import io
import uuid
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, datetime
from typing import Any

import polars as pl
from sqlalchemy import Connection, CursorResult, text

from capsettle.contracts.access import Principal
from capsettle.contracts.messages.base import Message, Trace
from capsettle.contracts.messages.facts import ChangeAudited
from capsettle.runtime.parts import split
from capsettle.runtime.text import as_text, from_text

_COPY_ROWS = 100_000


class Transaction:
    def __init__(self, connection: Connection, service: str, trace: Trace) -> None:
        self.connection = connection
        self.service = service
        self.trace = trace
        self.heard: tuple[Message, bytes] | None = None  # the message being handled, and its record
        self.changed_facts = False
        self.after_commit: list[Callable[[], None]] = []
        self.outgoing: list[tuple[str, str, bytes]] = []
        self.marked = False

    def execute(self, sql: str, **parameters: Any) -> "CursorResult[*tuple[Any, ...]]":
        return self.connection.execute(text(sql), parameters)

    def execute_many(self, sql: str, rows: Iterable[Mapping[str, Any]]) -> None:
        """One round trip for all the rows. Parameters are written `%(name)s`."""
        with self._cursor() as cursor:
            cursor.executemany(sql, rows)

    def blobs(self, sql: str, **parameters: Any) -> list[tuple[Any, ...]]:
        """Rows fetched in binary, which halves a `bytea`. Parameters are written `%(name)s`."""
        with self._cursor() as cursor:
            return list(cursor.execute(sql, parameters, binary=True))

    def frame(self, sql: str, schema: pl.Schema, **parameters: Any) -> pl.DataFrame:
        """A query's rows, with no Python object for each. Parameters are written `%(name)s`."""
        buffer = io.BytesIO()
        with (
            self._cursor() as cursor,
            cursor.copy(f"COPY ({sql}) TO STDOUT (FORMAT csv)", parameters) as copy,
        ):
            for block in copy:
                buffer.write(block)
        if not buffer.tell():
            return schema.to_frame()
        texts = pl.read_csv(buffer.getvalue(), has_header=False, schema=dict.fromkeys(schema, pl.String))
        return from_text(texts, schema)

    def copy(self, table: str, rows: pl.DataFrame) -> None:
        """Write rows with `COPY`, into the columns of the same names."""
        if rows.is_empty():
            return
        columns = ", ".join(f'"{name}"' for name in rows.columns)
        with (
            self._cursor() as cursor,
            cursor.copy(f"COPY {table} ({columns}) FROM STDIN (FORMAT csv)") as copy,
        ):
            for part in rows.iter_slices(_COPY_ROWS):
                buffer = io.BytesIO()
                as_text(part).write_csv(buffer, include_header=False)
                copy.write(buffer.getvalue())

    def _cursor(self) -> Any:
        return self.connection.connection.cursor()

    def lock(self, name: str, *, shared: bool = False) -> None:
        """Wait for a lock that all of this service's workers respect, held to the transaction's end."""
        function = "pg_advisory_xact_lock_shared" if shared else "pg_advisory_xact_lock"
        self.execute(f"SELECT {function}(hashtextextended(:name, 0))", name=f"{self.service}/{name}")

    def try_lock(self, name: str) -> bool:
        sql = "SELECT pg_try_advisory_xact_lock(hashtextextended(:name, 0))"
        return bool(self.execute(sql, name=f"{self.service}/{name}").scalar_one())

    def revision(self) -> int:
        """A number above every one that this service has given before."""
        return int(self.execute("SELECT nextval('revisions')").scalar_one())

    def publish(self, message: Message) -> bytes:
        """Send a message if, and only if, this transaction commits. Returns it as sent."""
        body = message.model_copy(update={"trace": self.trace}).model_dump_json().encode()
        self.outgoing += [(message.topic.value, message.key, part) for part in split(body)]
        return body

    def write_outbox(self) -> None:
        if self.outgoing:
            with self._cursor() as cursor:
                cursor.executemany("INSERT INTO outbox (topic, key, body) VALUES (%s, %s, %b)", self.outgoing)

    def mark(self, kind: str, marks: Iterable[tuple[str, str, str]]) -> None:
        """Ask for a recalculation of each `(batch, unit, detail)`; `Calculation` says what they mean."""
        if given := list(dict.fromkeys(marks)):
            batches, units, details = map(list, zip(*given, strict=True))
            self.execute(
                "INSERT INTO work (kind, batch, unit, detail, trace) SELECT :kind, *, CAST(:trace AS json)"
                " FROM unnest(CAST(:batches AS text[]), CAST(:units AS text[]), CAST(:details AS text[]))",
                kind=kind,
                trace=self.trace.model_dump_json(),
                batches=batches,
                units=units,
                details=details,
            )
            self.marked = True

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
