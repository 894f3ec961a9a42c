"""A running stack, as its users reach it."""

import asyncio
import uuid

import httpx

from capsettle.client import Client
from capsettle.runtime.bus import Record
from tests.support.bus import Buses


class Installation:
    def __init__(self, stack, cleanup):
        self.stack = stack
        self._cleanup = cleanup
        self._transport = cleanup.enter_context(httpx.HTTPTransport())
        self.operator = self.client(stack.operator_key)

    def key(self, role, participant=None, name=None):
        holder = {"name": name or uuid.uuid4().hex, "role": role, "participant": participant}
        return self.operator.request("POST", "/v1/keys", json=holder).json()["key"]

    def client(self, key):
        return self._cleanup.enter_context(Client(self.stack.url, key))

    def http(self, key=None, url=None):
        """Answers as they come, with no retrying. Without a key it is a browser, with cookies of its own."""
        headers = {"Authorization": f"Bearer {key}"} if key else {}
        return httpx.Client(
            base_url=url or self.stack.url, headers=headers, transport=self._transport, timeout=60
        )

    def browser(self, key):
        browser = self.http()
        assert browser.post("/sign-in", data={"key": key}).headers["Location"] == "/"
        return browser

    def catch_up(self):
        return self.operator.wait_until_caught_up(120, services=list(self.stack.services))

    def publish(self, topic, body):
        async def send():
            async with Buses(self.stack.environment()) as buses:
                bus = await buses.writer()
                await bus.create([topic])
                await bus.send([Record(topic, body)])

        asyncio.run(send())
        self.catch_up()
