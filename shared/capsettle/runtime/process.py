"""A running service: its consumer, its outbox, its calculations and its HTTP port, in one process."""

import asyncio
import signal
import socket
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from urllib.parse import urlsplit

import uvicorn

from capsettle.runtime import bus, inbox, outbox, work
from capsettle.runtime.database import is_outage
from capsettle.runtime.errors import OperatingError
from capsettle.runtime.http.app import build_app
from capsettle.runtime.logs import configure_logs, log
from capsettle.runtime.service import Runtime, Service
from capsettle.runtime.settings import Settings
from capsettle.runtime.status import status_of

_RETRY_S = 0.5
_OTHER_WORKERS_S = 0.5  # how soon work that another worker left behind is noticed
_WATCH_S = 3
_DEFERRED_S = 10  # during a rolling upgrade, an older worker may defer a message after this one has started


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # `_serve` handles them, to stop the rest in order


def run(service: Service, settings: Settings) -> None:
    configure_logs(service.name, settings.log_level)
    port = settings.port or urlsplit(settings.url_of(service.name)).port or 80
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, port), family=family)
    except OSError as error:
        raise OperatingError(f"{service.name} cannot listen on port {port}: {error.strerror}") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    asyncio.run(_serve(service, settings, listener))


async def _serve(service: Service, settings: Settings, listener: socket.socket) -> None:
    runtime = Runtime(service, settings, bus.connect(settings))
    config = uvicorn.Config(
        build_app(runtime), log_config=None, access_log=False, lifespan="off", timeout_graceful_shutdown=2
    )
    server = _Server(config)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, setattr, server, "should_exit", True)
    working = asyncio.create_task(_work(runtime))
    working.add_done_callback(lambda _: setattr(server, "should_exit", True))
    try:
        await server.serve([listener])
    finally:
        working.cancel()
        await runtime.bus.stop()
        with suppress(asyncio.CancelledError):
            await working
        runtime.database.close()


async def _work(runtime: Runtime) -> None:
    service, loop = runtime.service, asyncio.get_running_loop()
    to_send, to_calculate = asyncio.Event(), asyncio.Event()
    runtime.database.on_publish = partial(_wake, loop, to_send)
    runtime.database.on_enqueue = partial(_wake, loop, to_calculate)

    await _retry_through_outages(partial(_prepare, runtime))
    runtime.migrated = True
    await _start_bus(runtime)
    runtime.started = True
    log.info("started")

    jobs = [
        _repeat(partial(_drain, partial(outbox.send_some, runtime, loop), to_send), 0),
        _repeat(partial(status_of, runtime), _WATCH_S),
        _repeat(partial(asyncio.to_thread, inbox.receive_deferred, runtime), _DEFERRED_S),
        *(_repeat(partial(asyncio.to_thread, each.run, runtime), each.every_s) for each in service.tickers),
        *(_repeat(partial(task, runtime), _RETRY_S) for task in service.tasks),
    ]
    if service.calculations:
        jobs.append(_repeat(partial(_drain, work.Worker(runtime).run_some, to_calculate), 0))
    await asyncio.gather(*jobs)


def _prepare(runtime: Runtime) -> None:
    runtime.database.migrate(runtime.service.migrations)
    if runtime.service.prepare:
        runtime.database.run(partial(runtime.service.prepare, runtime))
    inbox.receive_deferred(runtime)


async def _start_bus(runtime: Runtime) -> None:
    async def deliver(records: Sequence[bus.Record]) -> None:
        await _retry_through_outages(partial(inbox.receive, runtime, records))

    while True:
        try:
            return await runtime.bus.start(runtime.service.name, runtime.service.topics, deliver)
        except Exception as error:  # the clients raise many kinds while their server is still starting
            log.warning("waiting_for_bus", error=repr(error))
            await runtime.bus.stop()
            await asyncio.sleep(_RETRY_S)


async def _retry_through_outages(call: Callable[[], None]) -> None:
    while True:
        try:
            return await asyncio.to_thread(call)
        except Exception as error:
            if not is_outage(error):
                raise
            log.warning("waiting_for_database", error=str(error).splitlines()[0])
            await asyncio.sleep(_RETRY_S)


async def _drain(step: Callable[[], bool], more: asyncio.Event) -> None:
    more.clear()
    if not await asyncio.to_thread(step):
        with suppress(TimeoutError):
            async with asyncio.timeout(_OTHER_WORKERS_S):
                await more.wait()


async def _repeat(job: Callable[[], Awaitable[object]], every_s: float) -> None:
    while True:
        try:
            await job()
        except Exception as error:
            log.warning("job_failed", error=repr(error), exc_info=None if is_outage(error) else error)
            await asyncio.sleep(_RETRY_S)
        await asyncio.sleep(every_s)


def _wake(loop: asyncio.AbstractEventLoop, event: asyncio.Event) -> None:
    with suppress(RuntimeError):  # the loop has closed: the next start finds the work
        loop.call_soon_threadsafe(event.set)
