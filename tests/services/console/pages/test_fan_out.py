"""Sharing drawn pages through Redis, and doing without it."""

import asyncio
import socket
from contextlib import aclosing
from itertools import count
from types import SimpleNamespace

from pydantic import SecretStr

from capsettle_console.pages.fan_out import FanOut
from tests.support.bus import settings_from
from tests.support.servers import isolated


def drawings(fan_outs, what):
    numbers = count()

    async def draw():
        return str(next(numbers))

    async def ask():
        found = []
        for fan_out, each in zip(fan_outs, what, strict=True):
            async with aclosing(fan_out.watch()) as changes:
                await anext(changes)
                found.append(await fan_out.get_or_render(each, draw))
        return found

    return asyncio.run(ask())


def test_two_consoles_share_a_drawing_but_only_for_the_same_audience(storage, monkeypatch):
    monkeypatch.setattr("capsettle_console.pages.fan_out.time", SimpleNamespace(time=lambda: 0))
    settings = settings_from(isolated(storage, database=False))
    one, other = FanOut(settings), FanOut(settings)
    assert drawings([one, other, other], ["ours", "ours", "theirs"]) == ["0", "0", "1"]


def test_without_redis_each_stream_draws_for_itself():
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = SecretStr(f"redis://127.0.0.1:{deaf.getsockname()[1]}")
        fan_out = FanOut(SimpleNamespace(namespace="test", redis_url=url))
        assert drawings([fan_out, fan_out], ["ours", "ours"]) == ["0", "1"]
