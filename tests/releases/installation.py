"""A release's seven services, started with `capsettle run` and reached by HTTP, topics and SQL."""

import asyncio
import socket
import subprocess
import time
import uuid
from contextlib import ExitStack

import httpx
import psycopg
from faststream.redis.parser import BinaryMessageFormatV1
from redis import Redis

from tests.releases import SERVICES
from tests.releases.checkout import PinError

OPERATOR_KEY = "cs_operator-of-a-pinned-release-0123456789abcdef"
_WITHIN_S = 180
_STALL = """CREATE OR REPLACE FUNCTION public.stall() RETURNS trigger LANGUAGE plpgsql
    AS 'BEGIN PERFORM pg_sleep(3600); RETURN NULL; END'"""
_OTHER_SESSIONS = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"


def wait_until(condition, what):
    deadline = time.monotonic() + _WITHIN_S
    while not condition():
        if time.monotonic() > deadline:
            raise PinError(f"waited {_WITHIN_S} s for {what}")
        time.sleep(0.4)


class Installation(ExitStack):
    """`settings` name the servers. The transport is Redis, which carries the same records as Kafka."""

    def __init__(self, checkout, settings):
        super().__init__()
        self._checkout = checkout
        self._urls = {name: f"http://127.0.0.1:{port}" for name, port in _free_ports(SERVICES).items()}
        self._processes = {}
        self._stalled_tables = set()
        self.database_url = settings["CAPSETTLE_DATABASE_URL"]
        self._namespace = settings["CAPSETTLE_NAMESPACE"]
        self._redis = self.enter_context(Redis.from_url(settings["CAPSETTLE_REDIS_URL"]))
        self.settings = {
            **settings,
            **{f"CAPSETTLE_{name.upper()}_URL": url for name, url in self._urls.items()},
            "CAPSETTLE_SERVICE_SECRET": uuid.uuid4().hex,
            "CAPSETTLE_MANUAL_CLOCK": "true",
            "CAPSETTLE_ALERT_CHECK_S": "0",  # alerts about the services themselves depend on timing
        }
        headers = {"Authorization": f"Bearer {OPERATOR_KEY}"}
        self.http = httpx.Client(base_url=self._urls["console"], headers=headers, timeout=60, trust_env=False)
        self.callback(self.http.close)
        self.callback(lambda: self.kill(*self._processes))

    def start(self, *services, **settings):
        for name in services:
            with (self._checkout.folder / f"{name}.log").open("a") as log:
                self._processes[name] = self._checkout.start(
                    *("-m", "capsettle", "run", name),
                    settings=self.settings | settings,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                )
        wait_until(lambda: all(map(self._is_ready, services)), f"{', '.join(services)} to start")

    def _is_ready(self, name):
        if self._processes[name].poll() is not None:
            raise PinError(f"{name} has stopped: {(self._checkout.folder / f'{name}.log').read_text()}")
        try:
            return self.http.get(f"{self._urls[name]}/ready").is_success
        except httpx.TransportError:
            return False

    def kill(self, *services):
        for name in services:
            process = self._processes.pop(name)
            process.kill()
            process.wait()

    def request(self, method, path, **options):
        response = self.http.request(method, path, **options)
        if response.is_error:
            raise PinError(f"{method} {path} answered {response.status_code}: {response.text}")
        return response

    def submit(self, **csv_by_table):
        for table, text in csv_by_table.items():
            receipt = self.request("POST", f"/v1/{table}", content=text).json()
            if receipt["rejected"]:
                raise PinError(f"rows of {table} were rejected: {receipt['problems']}")

    def set_clock(self, now):
        self.request("PUT", "/v1/clock", json={"now": now})

    def catch_up(self):
        """Wait for two rounds in which no topic grows, and no running service has anything it can do."""
        rounds = []

        def is_caught_up():
            statuses = self.request("GET", "/v1/status").json()
            rounds.append([each for each in statuses if each["service"] in self._processes])
            return all(map(self._is_idle, rounds[-1])) and rounds[-2:-1] == rounds[-1:]

        try:
            wait_until(is_caught_up, "the services to catch up")
        except PinError as error:
            raise PinError(f"{error}: {rounds[-1:]}") from None

    def _is_idle(self, status):
        # For each count in a status, the table whose stalling keeps it above zero.
        tables = {"lag": "audit", "work": "work", "outbox": "outbox"}
        return status["ready"] and all(
            not status[count] or f"{status['service']}.{table}" in self._stalled_tables
            for count, table in tables.items()
        )

    def query(self, statement):
        with psycopg.connect(self.database_url, autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.rownumber is not None else None

    def stall(self, table, operation, when="true"):
        """Make a service hang when it inserts into, or deletes from, one of its tables."""
        self.query(_STALL)
        self.query(
            f"CREATE TRIGGER stall BEFORE {operation} ON {table} FOR EACH ROW WHEN ({when})"
            " EXECUTE FUNCTION public.stall()"
        )
        self._stalled_tables.add(table)

    def remove_stalls(self):
        """Once the services are dead: roll back what they were in the middle of, as a crash would."""
        self.query(f"SELECT pg_terminate_backend(pid) {_OTHER_SESSIONS}")
        self.query("DROP FUNCTION public.stall() CASCADE")

    def publish(self, topic, body, namespace=None):
        encoding = BinaryMessageFormatV1.encode(
            message=body, reply_to=None, headers=None, correlation_id="pin"
        )
        self._redis.xadd(f"{namespace or self._namespace}.{topic}", {"__data__": asyncio.run(encoding)})

    def unhandled(self):
        """The records that some consumer has not acknowledged."""
        records = []
        for stream in sorted(self._redis.scan_iter(f"{self._namespace}.*", _type="stream")):
            waiting = {
                group["name"].decode(): self._waiting(stream, group)
                for group in self._redis.xinfo_groups(stream)
            }
            for entry, fields in self._redis.xrange(stream):
                if services := sorted(name for name, entries in waiting.items() if entry in entries):
                    body, _ = BinaryMessageFormatV1.parse(fields[b"__data__"])
                    topic = stream.decode().removeprefix(f"{self._namespace}.")
                    records.append({"topic": topic, "unhandled_by": services, "body": body.decode()})
        return records

    def _waiting(self, stream, group):
        unread = self._redis.xrange(stream, min=b"(" + group["last-delivered-id"])
        unacknowledged = self._redis.xpending_range(stream, group["name"], "-", "+", count=10_000)
        return {entry for entry, _ in unread} | {each["message_id"] for each in unacknowledged}


def _free_ports(names):
    with ExitStack() as sockets:
        bound = {name: sockets.enter_context(socket.create_server(("127.0.0.1", 0))) for name in names}
        return {name: listener.getsockname()[1] for name, listener in bound.items()}
