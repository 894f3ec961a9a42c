"""Each seller of demand resources has its own topic, on which it can submit readings without HTTP."""

import asyncio
import json

import polars as pl

from capsettle.contracts.access import Principal
from capsettle.contracts.messages.metering import ReadingsSubmitted
from capsettle.contracts.tables import READINGS
from capsettle.contracts.topics import intake_topic
from capsettle.formats.reading import read_file
from capsettle.rules.case import Case
from capsettle.rules.portfolio.nomination import DEMAND_TYPES
from capsettle.runtime.service import Runtime
from capsettle.runtime.submissions import Submission
from capsettle.runtime.transaction import Transaction
from capsettle_metering.ingest import ingest_readings

_CHECK_EVERY_S = 1


def receive_submission(
    runtime: Runtime, tx: Transaction, sender: Principal, message: ReadingsSubmitted
) -> None:
    data = (json.dumps(message.rows) if message.csv is None else message.csv).encode()
    parsed = read_file(data, message.id, table=READINGS)
    ingest_readings(runtime, tx, Submission(message.id, sender, READINGS.name, data), parsed)


async def create_intake_topics(runtime: Runtime) -> None:
    created: set[str] = set()
    while True:
        wanted = await asyncio.to_thread(
            runtime.database.run, lambda tx: runtime.facts.reference(tx).derived(_topic_names)
        )
        if missing := wanted - created:
            await runtime.bus.create(sorted(missing))
            created |= missing
        await asyncio.sleep(_CHECK_EVERY_S)


def _topic_names(case: Case) -> set[str]:
    demand = case.resources.filter(pl.col("type").is_in(DEMAND_TYPES))
    sellers = case.commitments.join(demand, on="resource", how="semi")["seller"].unique()
    return set(map(intake_topic, sellers))
