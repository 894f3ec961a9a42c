"""Metering's duties on the bus: a topic for each provider, and holding intake while assessment lags."""

import asyncio

import polars as pl

from capsettle.contracts.topics import Topic, intake_topic
from capsettle.rules.case import Case
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.runtime.service import Runtime

_EVERY_S = 1


def _intake_topics(case: Case) -> set[str]:
    demand = case.resources.filter(pl.col("type").is_in(DEMAND_TYPES))
    return set(map(intake_topic, case.commitments.join(demand, on="resource", how="semi")["seller"].unique()))


async def create_intake_topics(runtime: Runtime) -> None:
    created: set[str] = set()
    while True:
        wanted = await asyncio.to_thread(
            runtime.database.run, lambda tx: runtime.facts.reference(tx).derived(_intake_topics)
        )
        if wanted - created:
            await runtime.bus.create(sorted(wanted - created))
            created |= wanted
        await asyncio.sleep(_EVERY_S)


async def watch_assessment(runtime: Runtime) -> None:
    while True:
        _, lag = await runtime.bus.position("assessment", [Topic.READINGS])
        behind = lag > runtime.settings.max_lag_messages
        runtime.overload = f"assessment is {lag:,} messages behind" if behind else None
        await asyncio.sleep(_EVERY_S)
