"""A release's seven services, started with `capsettle run` and reached only by their public interfaces."""

import socket
import subprocess
import time
import uuid
from contextlib import ExitStack

import httpx

from tests.releases import SERVICES
from tests.releases.checkout import PinError

OPERATOR_KEY = "cs_operator-of-a-pinned-release-0123456789abcdef"
_WITHIN_S = 180


def wait_until(condition, what):
    deadline = time.monotonic() + _WITHIN_S
    while not condition():
        if time.monotonic() > deadline:
            raise PinError(f"waited {_WITHIN_S} s for {what}")
        time.sleep(0.2)


class Installation(ExitStack):
    """`settings` name the servers. The transport is Redis, which carries the same records as Kafka."""

    def __init__(self, checkout, settings):
        super().__init__()
        self._checkout = checkout
        self._urls = {name: f"http://127.0.0.1:{port}" for name, port in _free_ports(SERVICES).items()}
        self._processes = {}
        self.settings = {
            **settings,
            **{f"CAPSETTLE_{name.upper()}_URL": url for name, url in self._urls.items()},
            "CAPSETTLE_SERVICE_SECRET": uuid.uuid4().hex,
            "CAPSETTLE_MANUAL_CLOCK": "true",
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

    def catch_up(self, *services):
        """Wait for two rounds in which these services, or all that run, are idle and no topic grows."""
        names = services or tuple(self._processes)
        rounds = []

        def is_caught_up():
            statuses = [each for each in self.request("GET", "/v1/status").json() if each["service"] in names]
            rounds.append(statuses)
            busy = any(
                each["lag"] or each["work"] or each["outbox"] or not each["ready"] for each in statuses
            )
            return not busy and rounds[-2:] == [statuses, statuses]

        try:
            wait_until(is_caught_up, "the services to catch up")
        except PinError as error:
            raise PinError(f"{error}: {rounds[-1:]}") from None


def _free_ports(names):
    with ExitStack() as sockets:
        bound = {name: sockets.enter_context(socket.create_server(("127.0.0.1", 0))) for name in names}
        return {name: listener.getsockname()[1] for name, listener in bound.items()}
