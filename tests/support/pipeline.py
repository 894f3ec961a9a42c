"""Every service in the test's own process, on a real PostgreSQL, with no Kafka and no child processes.

The services listen on loopback, so a test uses them through the real `Client` and console, as it would the
full stack. The difference is that nothing runs in the background. The pipeline takes one *step* at a time
(empty an outbox, deliver some messages, or run one calculation), in an order drawn from its seed:

- a few steps before each request that changes something, so that input meets half-finished work;
- every step there is, when anyone asks for a status, as `Product.caught_up` does.

Messages arrive in any order, and old ones are repeated. Tickers run only on `tick`. A service's `tasks`
(webhook delivery, health checks, backpressure and the postings feed) need the full stack.

    def test_something(new_pipeline):
        product = new_pipeline(scope="portfolio", seed=3)
        with product.stack.holding("assessment"):
            product.operator.submit("readings", ...)
            product.stack.run_until_quiet()  # `caught_up` would wait for assessment
        product.caught_up()
"""

import asyncio
import copy
import json
import os
import random
import socket
import threading
from contextlib import ExitStack, contextmanager
from unittest import mock

import httpx
import structlog
import uvicorn

from capsettle.client import Client
from capsettle.contracts.access import system
from capsettle.contracts.topics import family
from capsettle.local.ports import HOST
from capsettle.runtime import inbox, outbox, work
from capsettle.runtime.bus import Position, Record
from capsettle.runtime.catalogue import load_service
from capsettle.runtime.database import Database
from capsettle.runtime.http.app import build_app
from capsettle.runtime.peers import peer_headers
from capsettle.runtime.service import Runtime
from capsettle.runtime.settings import SERVICES, Settings
from tests.support.servers import isolated
from tests.support.stack import Product

_OPERATOR = system("test")
_STATUS_PATHS = ("/v1/status", "/internal/status")
_MOST_STEPS_BEFORE_A_WRITE = 8
_MOST_RECORDS_IN_A_DELIVERY = 40
_CHANCE_OF_A_REPEAT = 0.2  # for each delivery
# Compiling routes and OpenAPI documents is most of the cost of a new installation, so they are used again.
_spare_apps = {name: [] for name in SERVICES}


class MemoryBus:
    """Keeps each subscriber's undelivered records, for the pipeline to hand over."""

    def __init__(self, topics_by_group):
        self._topics_by_group = topics_by_group
        self.waiting = {group: [] for group in topics_by_group}
        self.sent = []  # by the services, in order

    def subscribes(self, group, record):
        return family(record.topic) in self._topics_by_group[group]

    def enqueue(self, records):
        for group, waiting in self.waiting.items():
            waiting += [record for record in records if self.subscribes(group, record)]

    async def send(self, records):
        self.sent += records
        self.enqueue(records)

    async def position(self, group, topics):
        written = sum(family(record.topic) in topics for record in self.sent)
        return Position(written, sum(family(record.topic) in topics for record in self.waiting[group]))


class Pipeline:
    """A context manager, with the attributes of `LocalStack` that a client needs.

    `environment` names the database and Valkey. `settings` are more `CAPSETTLE_*` variables. Pass
    `migrate=False` if the database is known to be up to date.
    """

    operator_key = "cs_the-first-operator-of-a-pipeline"
    service_secret = "the-service-secret-of-a-pipeline"

    def __init__(
        self,
        environment,
        *,
        scope="market",
        seed=0,
        services=SERVICES,
        settings=None,
        manual_clock=True,
        migrate=True,
    ):
        self.scope = scope
        self.services = {}  # each one's `Runtime`, by name
        self.urls = {}
        self._definitions = {name: load_service(name) for name in SERVICES if name in services}
        self.bus = MemoryBus({name: service.topics for name, service in self._definitions.items()})
        self._settings = {**environment, "CAPSETTLE_MANUAL_CLOCK": str(manual_clock), **(settings or {})}
        self._migrate = migrate
        self._random = random.Random(seed)
        self._stepping = threading.RLock()
        self._holds = []
        self._workers, self._tickers, self._apps_by_port = {}, {}, {}

    def __enter__(self):
        _send_logs_to_pytest()
        with ExitStack() as cleanup:
            # A service that is left out keeps its port, bound but not listening, so that calls are refused.
            sockets = {name: cleanup.enter_context(_bound_socket()) for name in SERVICES}
            ports = {name: each.getsockname()[1] for name, each in sockets.items()}
            self.urls = {name: f"http://{HOST}:{port}" for name, port in ports.items()}
            self.url = self.urls["console"]
            with self._as_environment():
                for name in self._definitions:
                    self._apps_by_port[ports[name]] = self._start(name, cleanup)
            listeners = [sockets[name] for name in self.services]
            self._loop = cleanup.enter_context(_serving(self._answer, listeners))
            self._transport = cleanup.enter_context(httpx.HTTPTransport(verify=False))
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_):
        self._cleanup.close()

    def environment(self):
        return {
            **self._settings,
            **{f"CAPSETTLE_{name.upper()}_URL": url for name, url in self.urls.items()},
            "CAPSETTLE_SERVICE_SECRET": self.service_secret,
            "CAPSETTLE_SCOPE": self.scope,
        }

    def http(self, service, principal=_OPERATOR):
        """A client that calls one service as the console would, for a pipeline that has no console."""
        headers = peer_headers(self.service_secret, principal)
        return httpx.Client(
            base_url=self.urls[service], headers=headers, transport=self._transport, timeout=60
        )

    def sql(self, service, statement):
        """Run a statement in a service's schema, and return its rows if it has any."""
        with self.services[service].database.transaction() as tx:
            result = tx.connection.exec_driver_sql(statement.replace("%", "%%"))
            return result.all() if result.returns_rows else None

    def publish(self, *messages):
        """Put messages, or raw `Record`s, on the bus as if from outside. These are delivered only once."""
        self.bus.enqueue([each if isinstance(each, Record) else _record_of(each) for each in messages])

    def deliver(self, service, *messages):
        """Hand one service exactly these messages, in this order and in one transaction."""
        with self._stepping:
            inbox.receive(self.services[service], [_record_of(each) for each in messages])

    def published(self, kind):
        """The messages of this class that the services have sent, oldest first."""
        bodies = (record.body for record in self.bus.sent if record.topic == kind.topic)
        return [
            kind.model_validate_json(body) for body in bodies if json.loads(body)["type"] == kind.type_name()
        ]

    @contextmanager
    def holding(self, service=None, topic=None):
        """Hold back all that a service does, or a topic's messages, or one topic's messages to one service.

        A service that is held back still answers requests, and reports that it is behind.
        """
        self._holds.append((service, topic))
        try:
            yield
        finally:
            self._holds.remove((service, topic))

    def tick(self):
        """Run each service's tickers once, and then all that follows from them."""
        with self._stepping:
            self.run_until_quiet()
            with self._as_environment():
                for name, tickers in self._tickers.items():
                    for ticker in [] if self._is_held(name) else tickers:
                        ticker.run(self.services[name])
            self.run_until_quiet()

    def run_until_quiet(self):
        """Take steps until nothing is left to do, apart from what is held back or blocked."""
        self._run(most_steps=float("inf"))

    def _run(self, most_steps):
        actions = (self._send, self._deliver, self._calculate)
        with self._stepping:
            steps = [
                (action, name) for name in self.services if not self._is_held(name) for action in actions
            ]
            untried, taken = list(steps), 0
            while untried and taken < most_steps:
                action, name = untried.pop(self._random.randrange(len(untried)))
                if action(name):
                    taken += 1
                    # A step can give more to do to its own service, and through the bus to any inbox.
                    untried = [
                        step
                        for step in steps
                        if step in untried or step[1] == name or step[0] == self._deliver
                    ]

    def _send(self, name):
        return outbox.send_some(self.services[name], self._loop)

    def _deliver(self, name):
        waiting = self.bus.waiting[name]
        places = [place for place, record in enumerate(waiting) if not self._is_held(name, record.topic)]
        if not places:
            return False
        count = min(len(places), self._random.randint(1, _MOST_RECORDS_IN_A_DELIVERY))
        chosen = self._random.sample(places, count)
        inbox.receive(self.services[name], [waiting[place] for place in chosen])
        for place in sorted(chosen, reverse=True):
            del waiting[place]
        earlier = [record for record in self.bus.sent if self.bus.subscribes(name, record)]
        if earlier and self._random.random() < _CHANCE_OF_A_REPEAT:
            waiting.append(self._random.choice(earlier))
        return True

    def _calculate(self, name):
        return bool(self._definitions[name].calculations) and self._workers[name].run_some()

    def _is_held(self, name, topic=None):
        held_topics = [held for service, held in self._holds if service in (name, None)]
        return None in held_topics or (topic is not None and family(topic) in held_topics)

    def _start(self, name, cleanup):
        service = self._definitions[name]
        runtime = self.services[name] = Runtime(service, Settings.load(), self.bus)
        cleanup.callback(runtime.database.close)
        if self._migrate:
            runtime.database.migrate(service.migrations)
        if service.prepare:
            runtime.database.run(lambda tx: service.prepare(runtime, tx))
        inbox.receive_deferred(runtime)
        runtime.migrated = runtime.started = True
        self._workers[name] = work.Worker(runtime)
        self._tickers[name] = copy.deepcopy(service.tickers)  # they remember when they last ran
        if service.public:  # the console's application holds more of an installation than its runtime
            return build_app(runtime)
        app = _spare_apps[name].pop() if _spare_apps[name] else build_app(runtime)
        app.openapi()  # here, since FastAPI's warning filters go wrong when several threads do this at once
        app.state.runtime = runtime
        cleanup.callback(_spare_apps[name].append, app)
        return app

    async def _answer(self, request, receive, send):
        """One ASGI application for all the ports."""
        _, port = request["server"]
        if request["path"] in _STATUS_PATHS:
            await asyncio.to_thread(self.run_until_quiet)
        elif request["method"] != "GET" and self.url == f"http://{HOST}:{port}":
            await asyncio.to_thread(self._run, self._random.randint(0, _MOST_STEPS_BEFORE_A_WRITE))
        await self._apps_by_port[port](request, receive, send)

    def _as_environment(self):
        """Services read their settings from the environment, and must see none of the developer's own."""
        others = {
            name: value for name, value in os.environ.items() if not name.upper().startswith("CAPSETTLE_")
        }
        ours = self.environment() | {"CAPSETTLE_OPERATOR_KEY": self.operator_key}
        return mock.patch.dict(os.environ, others | ours, clear=True)


def migrated_template(servers):
    """The name of a new database with every service's tables. Copying it is much quicker than migrating."""
    environment = isolated(servers)
    for name in SERVICES:
        database = Database(environment["CAPSETTLE_DATABASE_URL"], name)
        database.migrate(load_service(name).migrations)
        database.close()
    return environment["CAPSETTLE_NAMESPACE"]


@contextmanager
def pipeline(servers, template, **options):
    """A fresh installation, as a `Product` whose `stack` is a `Pipeline` with these options.

    Its `operator` works only if the console and the registry are among the services.
    """
    environment = isolated(servers, "redis", template=template)
    database = environment["CAPSETTLE_NAMESPACE"]
    servers.execute(
        f"ALTER DATABASE {database} SET synchronous_commit = off"
    )  # no test here kills the server
    try:
        with (
            Pipeline(environment, migrate=False, **options) as stack,
            Client(stack.url, stack.operator_key, retry_s=0) as operator,
        ):
            yield Product(stack, operator)
    finally:
        servers.execute(f"DROP DATABASE {database} WITH (FORCE)")


def _record_of(message):
    return Record(message.topic.value, message.model_dump_json().encode(), message.key)


def _bound_socket():
    bound = socket.socket()
    bound.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    bound.bind((HOST, 0))
    return bound


@contextmanager
def _serving(app, listeners):
    """Serve on a thread of its own, and give that thread's event loop."""
    for listener in listeners:
        listener.listen()  # connections wait in the backlog until the server is up
    config = uvicorn.Config(
        app, interface="asgi3", lifespan="off", log_config=None, access_log=False, timeout_graceful_shutdown=2
    )
    server, loop = uvicorn.Server(config), asyncio.new_event_loop()

    def serve():
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(server.serve(listeners))

    thread = threading.Thread(target=serve, name="pipeline", daemon=True)
    thread.start()
    try:
        yield loop
    finally:
        server.should_exit = True
        thread.join()


def _send_logs_to_pytest():
    """A failing test then shows the services' warnings, and no log gets into a command's captured output."""
    structlog.configure(
        processors=[structlog.stdlib.filter_by_level, structlog.dev.ConsoleRenderer(colors=False)],
        logger_factory=structlog.stdlib.LoggerFactory(),
    )
