"""Buses for tests, with a reader that remembers what it was given."""

import asyncio
from contextlib import AsyncExitStack, suppress

from capsettle.runtime.bus import connect
from capsettle.runtime.settings import Settings

WITHIN_S = 60


def settings_from(environment, **more):
    named = {name.removeprefix("CAPSETTLE_").lower(): value for name, value in environment.items()}
    return Settings(**{"service_secret": "s" * 16, **named, **more})


async def until(condition):
    async with asyncio.timeout(WITHIN_S):
        while not condition():
            await asyncio.sleep(0.02)


async def eventually(attempt):
    """Try until a server that is starting answers, as the services do."""
    async with asyncio.timeout(WITHIN_S):
        while True:
            with suppress(Exception):
                return await attempt()
            await asyncio.sleep(0.1)


class Reader:
    def __init__(self, bus, group, topics, before):
        self.bus, self.group, self.topics, self.before = bus, group, topics, before
        self.records = []

    @property
    def bodies(self):
        return [record.body for record in self.records]

    async def deliver(self, records):
        if self.before:
            await self.before(records)
        self.records += records

    async def position(self):
        return await self.bus.position(self.group, self.topics)

    async def caught_up(self):
        async with asyncio.timeout(WITHIN_S):
            while (position := await eventually(self.position)).lag:
                await asyncio.sleep(0.02)
        return position


class Buses(AsyncExitStack):
    """Each bus stands for a process of its own, unless it is given another's port."""

    def __init__(self, environment):
        super().__init__()
        self.environment = environment
        self.settings = settings_from(environment)
        self._count = 0

    def new(self, **more):
        self._count += 1
        bus = connect(settings_from(self.environment, **{"port": self._count, **more}))
        self.push_async_callback(bus.stop)
        return bus

    async def writer(self):
        return (await self.reader(group="writer")).bus

    async def reader(self, *topics, group="readers", before=None, **more):
        reader = Reader(self.new(**more), group, topics, before)
        await reader.bus.start(group, topics, reader.deliver)
        return reader
