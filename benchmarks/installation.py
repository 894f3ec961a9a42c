"""The whole product on one machine, on real Kafka and PostgreSQL with durable commits."""

import io
import shutil
import time
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import polars as pl
import psycopg

from benchmarks.sizes import Event
from capsettle.client import Client
from capsettle.local.stack import LocalStack
from capsettle.replay.player import catch_up
from capsettle.rules.calendar import INTERVAL

_SENDERS = 2
_ROWS_PER_SUBMISSION = 30_000
# The benchmark sends a day's data in a minute or two, under one key.
_SETTINGS = {"CAPSETTLE_UPLOAD_MB_PER_MINUTE": "10000", "CAPSETTLE_REQUESTS_PER_MINUTE": "100000"}


def as_csv(rows: pl.DataFrame, *, header: bool = True) -> bytes:
    buffer = io.BytesIO()
    rows.write_csv(buffer, include_header=header)
    return buffer.getvalue()


@dataclass
class Installation:
    stack: LocalStack
    client: Client
    bursts: dict[datetime, pl.DataFrame]
    declaration_s: float

    def stream(self, starts: Collection[datetime]) -> tuple[int, float]:
        """Readings, and seconds from sending the first until all are assessed, priced and alerted on."""
        parts = (part for start in starts for part in self.bursts[start].iter_slices(_ROWS_PER_SUBMISSION))
        bodies = list(map(as_csv, parts))
        began = time.perf_counter()
        with ThreadPoolExecutor(_SENDERS) as pool:
            accepted = sum(
                each.accepted for each in pool.map(lambda body: self.client.submit("readings", body), bodies)
            )
        catch_up(self.client)  # or every meter that is still in the queue would seem silent
        self.client.set_clock(max(starts) + INTERVAL)
        catch_up(self.client)
        assert accepted == sum(self.bursts[start].height for start in starts)
        return accepted, time.perf_counter() - began

    def copy_rate(self, starts: Collection[datetime]) -> float:
        """The yardstick: rows a second of plain `COPY` into a keyed table, committing each interval."""
        assert self.stack.servers
        bodies = [as_csv(self.bursts[start], header=False) for start in starts]
        with psycopg.connect(self.stack.servers.postgres.url, autocommit=True) as connection:
            connection.execute("""CREATE TABLE yardstick (meter text, start timestamptz, minutes smallint,
                kw float8, comparison_kw float8, PRIMARY KEY (meter, start, minutes))""")
            began = time.perf_counter()
            for body in bodies:
                with connection.cursor().copy("COPY yardstick FROM STDIN (FORMAT csv)") as copy:
                    copy.write(body)
            seconds = time.perf_counter() - began
            connection.execute("DROP TABLE yardstick")
        return sum(self.bursts[start].height for start in starts) / seconds

    def reset_peak_memory(self) -> None:
        for process in self.stack.services.values():
            Path(f"/proc/{process.pid}/clear_refs").write_text("5")

    def peak_gb(self) -> dict[str, float]:
        """Each service's highest resident memory so far, as Linux reports it."""
        found = {}
        for name, process in self.stack.services.items():
            status = Path(f"/proc/{process.pid}/status").read_text()
            found[name] = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
        return found


@contextmanager
def start_with_event(event: Event, folder: Path) -> Iterator[Installation]:
    """Start an installation with the registry loaded and the event declared, but no readings yet."""
    shutil.rmtree(folder, ignore_errors=True)
    with (
        LocalStack(folder, scope="market", manual_clock=True, transport="kafka", settings=_SETTINGS) as stack,
        Client(stack.url, stack.operator_key, retry_s=600) as client,
    ):
        client.set_clock(event.plan.start)
        tables = event.other_tables()
        event_tables = {name: tables.pop(name) for name in ("actions", "dispatches")}
        for group in (tables, event_tables):
            began = time.perf_counter()
            for name, body in group.items():
                assert not client.submit(name, body).rejected
            catch_up(client)
        declaration_s = time.perf_counter() - began
        yield Installation(stack, client, event.bursts(), declaration_s)
