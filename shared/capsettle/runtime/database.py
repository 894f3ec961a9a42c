"""A service's own PostgreSQL schema."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

import psycopg
import sqlalchemy
from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from capsettle.contracts.messages.base import Trace
from capsettle.runtime.errors import OperatingError
from capsettle.runtime.logs import current_trace
from capsettle.runtime.store.rules_revision import CONNECTION_SUFFIX
from capsettle.runtime.transaction import BINARY_RESULTS, DryRunTransaction, Transaction

T = TypeVar("T")

_SHARED_MIGRATIONS = Path(__file__).parent / "migrations"
_RACES = (psycopg.errors.UniqueViolation, psycopg.errors.DeadlockDetected)
_RACE_ATTEMPTS = 5
# A restore from backup sets the sequence back, and other services would ignore the revisions that it repeats.
# So at each start it is raised to the time in microseconds.
_RAISE_REVISIONS = sqlalchemy.text("""
    SELECT setval('revisions', floor) FROM revisions,
        LATERAL (SELECT CAST(extract(epoch FROM clock_timestamp()) * 1000000 AS bigint) AS floor) AS now
    WHERE floor > last_value + 1000000
""")


def _driver_error(error: BaseException) -> BaseException:
    return error.orig if isinstance(error, sqlalchemy.exc.DBAPIError) and error.orig else error


def is_outage(error: BaseException) -> bool:
    """Whether the same call may well succeed later, so that nothing should be parked for it."""
    cause = _driver_error(error)
    if isinstance(cause, psycopg.errors.ProgramLimitExceeded | psycopg.errors.OutOfMemory):
        return False  # the request itself is too large, so a retry would fail too
    outages = (psycopg.OperationalError, psycopg.InterfaceError, psycopg.errors.ReadOnlySqlTransaction)
    return isinstance(cause, (*outages, sqlalchemy.exc.TimeoutError))


def is_race(error: BaseException) -> bool:
    return isinstance(_driver_error(error), _RACES)


def is_conflict(error: BaseException) -> bool:
    """A race, or another transaction's change to a row that this one read under repeatable read."""
    return is_race(error) or isinstance(_driver_error(error), psycopg.errors.SerializationFailure)


def _choose_result_format(*, cursor: Any, context: Any, **_: object) -> None:
    if context.execution_options.get(BINARY_RESULTS):
        cursor.format = psycopg.pq.Format.BINARY


class Database:
    def __init__(self, url: str, schema: str) -> None:
        self.schema = schema
        self._dry_run: ContextVar[DryRunTransaction | None] = ContextVar("dry_run", default=None)
        self.on_publish: Callable[[], None] = lambda: None
        self.on_enqueue: Callable[[], None] = lambda: None
        try:
            address = sqlalchemy.make_url(url).set(drivername="postgresql+psycopg")
        except (sqlalchemy.exc.ArgumentError, ValueError):
            raise OperatingError("CAPSETTLE_DATABASE_URL must be a postgresql:// URL") from None
        self._engine = sqlalchemy.create_engine(
            address,
            pool_pre_ping=True,
            pool_size=4,
            max_overflow=8,
            pool_timeout=10,
            connect_args={
                "options": f"-c search_path={schema} -c timezone=UTC -c datestyle=ISO -c jit=off",
                "connect_timeout": 5,
                "application_name": f"capsettle-{schema}-{uuid.uuid4().hex[:8]}{CONNECTION_SUFFIX}",
            },
        )
        sqlalchemy.event.listen(self._engine, "before_cursor_execute", _choose_result_format, named=True)

    @contextmanager
    def transaction(self, trace: Trace | None = None) -> Iterator[Transaction]:
        if dry_run := self._dry_run.get():
            with dry_run.savepoint():
                yield dry_run
            return
        with self._engine.begin() as connection:
            tx = Transaction(connection, self.schema, trace or current_trace())
            yield tx
            tx.write_outbox()
        if tx.outgoing:
            self.on_publish()
        if tx.enqueued_work:
            self.on_enqueue()
        for action in tx.after_commit:
            action()

    @contextmanager
    def begin_dry_run(self) -> Iterator[DryRunTransaction]:
        """A transaction that is always rolled back."""
        with self._engine.connect() as connection:
            connection.begin()
            try:
                yield DryRunTransaction(connection, self.schema, current_trace())
            finally:
                connection.rollback()

    @contextmanager
    def redirected_to(self, dry_run: DryRunTransaction) -> Iterator[None]:
        """Make every `transaction` of this task, and of the threads that it calls, part of the dry run."""
        token = self._dry_run.set(dry_run)
        try:
            yield
        finally:
            self._dry_run.reset(token)

    def run(self, work: Callable[[Transaction], T]) -> T:
        """Do the work in a transaction, and again if another worker wrote the same rows first."""
        for _ in range(_RACE_ATTEMPTS - 1):
            try:
                with self.transaction() as tx:
                    return work(tx)
            except Exception as error:
                if not is_race(error):
                    raise
        with self.transaction() as tx:
            return work(tx)

    def migrate(self, own: Path | None) -> None:
        """Bring the tables that every service has, then its own, up to this release."""
        histories = {"runtime_version": _SHARED_MIGRATIONS / "versions", "service_version": own}
        with self.transaction() as tx:
            tx.lock("migrate")
            # Not IF NOT EXISTS: even that needs the right to create schemas, which the role may lack.
            if not tx.execute(sqlalchemy.select(sqlalchemy.func.to_regnamespace(self.schema))).scalar():
                tx.execute(sqlalchemy.schema.CreateSchema(self.schema))
            for version_table, versions in histories.items():
                if versions is not None:
                    self._upgrade(tx, version_table, versions)
            tx.execute(_RAISE_REVISIONS)

    def _upgrade(self, tx: Transaction, version_table: str, versions: Path) -> None:
        config = Config(attributes={"connection": tx.connection, "version_table": version_table})
        config.set_main_option("path_separator", "newline")
        config.set_main_option("script_location", str(_SHARED_MIGRATIONS).replace("%", "%%"))
        config.set_main_option("version_locations", str(versions).replace("%", "%%"))
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise OperatingError(f"the {self.schema} schema is from a later release: {error}") from error

    def close(self) -> None:
        self._engine.dispose()
