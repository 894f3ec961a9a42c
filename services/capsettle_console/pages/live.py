"""The stream that keeps an open page up to date: the page itself, drawn again, as server-sent events."""

import asyncio
import json
import time
from collections.abc import AsyncIterator
from contextlib import aclosing
from typing import Literal

from fastapi import Request
from fastapi.responses import StreamingResponse

from capsettle.contracts.findings import InputError
from capsettle.runtime.errors import RefusedError
from capsettle_console.pages.fan_out import FanOut
from capsettle_console.pages.rendering import FRAGMENT_HEADER, page_router
from capsettle_console.visitors import SignInNeededError, Visit, Visitor

router = page_router()

LivePage = Literal["/", "/resource", "/registration", "/site", "/sites", "/alerts"]
_LEAST_REST_S = 0.5
_MOST_REST_S = 5
_PULSE_S = 9


@router.get("/live")
async def live(request: Request, visitor: Visitor, path: LivePage = "/") -> StreamingResponse:
    """The other parameters are the page's own."""
    query = {name: value for name, value in request.query_params.items() if name != "path"}
    events = _events(request.app.state.fan_out, visitor, path, query)
    return StreamingResponse(events, headers={"X-Accel-Buffering": "no"}, media_type="text/event-stream")


async def _events(fan_out: FanOut, visitor: Visit, path: str, query: dict[str, str]) -> AsyncIterator[str]:
    async def draw() -> str:
        return (await visitor.call("GET", path, params=query, headers={FRAGMENT_HEADER: "yes"})).text

    what = json.dumps([visitor.principal.role, visitor.principal.participant, path, query], sort_keys=True)
    sent, sent_at = None, 0.0
    async with aclosing(fan_out.moments()) as moments:
        async for _ in moments:
            began = time.monotonic()
            try:
                await visitor.call("GET", "/v1/me")  # a page drawn for a colleague checks no key of ours
                event = _event("page", await fan_out.shared(what, draw))
            except SignInNeededError:
                yield _event("signed-out", "")
                return
            except (RefusedError, InputError) as error:
                event = _event("trouble", str(error))
            # No word at each change: its timing alone would tell of other participants' results.
            if event != sent or time.monotonic() - sent_at > _PULSE_S:
                yield event if event != sent else _event("pulse", "")
                sent, sent_at = event, time.monotonic()
            # A dear page is drawn less often, so that watching never starves the calculation.
            await asyncio.sleep(min(max(_LEAST_REST_S, 2 * (time.monotonic() - began)), _MOST_REST_S))


def _event(name: str, text: str) -> str:
    return f"event: {name}\ndata: {json.dumps(text)}\n\n"
