"""A pipeline or a full stack as its users reach it: with keys, plain HTTP and browsers."""

import asyncio
import uuid

import httpx
import psycopg

from capsettle.client import Client
from capsettle.runtime.bus import Record
from tests.support.bus import Buses
from tests.support.pipeline import Pipeline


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

    def stored(self, sql):
        """The rows of a query, as text to search."""
        with psycopg.connect(self.stack.environment()["CAPSETTLE_DATABASE_URL"]) as connection:
            return repr(connection.execute(sql).fetchall())

    def publish(self, topic, body):
        """Put a record on the bus from outside, and wait for its effects."""
        if isinstance(self.stack, Pipeline):
            self.stack.publish(Record(topic, body))
        else:
            asyncio.run(self._send(topic, body))
        self.catch_up()

    async def _send(self, topic, body):
        async with Buses(self.stack.environment()) as buses:
            bus = await buses.writer()
            await bus.create([topic])
            await bus.send([Record(topic, body)])
