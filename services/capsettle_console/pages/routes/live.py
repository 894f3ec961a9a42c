"""The server-sent events that keep an open page up to date. `static/live.js` receives them."""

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
from capsettle_console.pages.page_context import PageContext, PageContextDep, SignInNeededError
from capsettle_console.pages.rendering import FRAGMENT_HEADER, page_router

router = page_router()

LivePage = Literal["/", "/resource", "/registration", "/site", "/sites", "/alerts"]
_MIN_PAUSE_S = 0.5
_MAX_PAUSE_S = 5
_HEARTBEAT_S = 9


@router.get("/live")
async def live_stream(request: Request, context: PageContextDep, path: LivePage = "/") -> StreamingResponse:
    """Any other query parameters are passed to the page at `path`."""
    query = {name: value for name, value in request.query_params.items() if name != "path"}
    events = _stream_page(request.app.state.fan_out, context, path, query)
    return StreamingResponse(events, headers={"X-Accel-Buffering": "no"}, media_type="text/event-stream")


async def _stream_page(
    fan_out: FanOut, context: PageContext, path: str, query: dict[str, str]
) -> AsyncIterator[str]:
    async def render_fragment() -> str:
        return (await context.call_api("GET", path, params=query, headers={FRAGMENT_HEADER: "yes"})).text

    cache_key = json.dumps(
        [context.principal.role, context.principal.participant, path, query], sort_keys=True
    )
    last_event, last_sent_at = None, 0.0
    async with aclosing(fan_out.watch()) as changes:
        async for _ in changes:
            started_at = time.monotonic()
            try:
                # The page may come from the cache, so check separately that this user is still signed in.
                await context.call_api("GET", "/v1/me")
                event = _format_event("page", await fan_out.get_or_render(cache_key, render_fragment))
            except SignInNeededError:
                yield _format_event("signed-out")
                return
            except (RefusedError, InputError) as error:
                event = _format_event("trouble", str(error))
            # Send nothing for a change that leaves this page as it was, apart from a periodic heartbeat:
            # the timing alone would reveal when other participants' results change.
            if event != last_event or time.monotonic() - last_sent_at > _HEARTBEAT_S:
                yield event if event != last_event else _format_event("pulse")
                last_event, last_sent_at = event, time.monotonic()
            # Render a slow page less often, so that open pages cannot starve the calculations.
            elapsed_s = time.monotonic() - started_at
            await asyncio.sleep(min(max(_MIN_PAUSE_S, 2 * elapsed_s), _MAX_PAUSE_S))


def _format_event(name: str, text: str = "") -> str:
    return f"event: {name}\ndata: {json.dumps(text)}\n\n"
