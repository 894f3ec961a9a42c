"""While assessment is far behind, HTTP submissions are refused with a request to try again later."""

import asyncio

from capsettle.contracts.topics import Topic
from capsettle.runtime.service import Runtime

_CHECK_EVERY_S = 1


async def watch_assessment_lag(runtime: Runtime) -> None:
    """Sets `runtime.overload`, which `admit` checks before each submission."""
    while True:
        _, lag = await runtime.bus.position("assessment", [Topic.READINGS])
        is_behind = lag > runtime.settings.max_lag_messages
        runtime.overload = f"assessment is {lag:,} messages behind" if is_behind else None
        await asyncio.sleep(_CHECK_EVERY_S)
