"""Readings on their way in, and on to assessment."""

from datetime import date
from typing import Annotated, Any, ClassVar, Literal, Self

import polars as pl
from pydantic import AwareDatetime, Field, model_validator

from capsettle.contracts.frames import Rows
from capsettle.contracts.messages.base import Message, Snapshot
from capsettle.contracts.shards import SHARDS
from capsettle.contracts.topics import Topic
from capsettle.rules.calendar import INSTANT
from capsettle.rules.exact import EXACT
from capsettle.rules.measure.baseline import BASELINE_LOADS, BASELINE_REPORT

# An undo writes this source: it is blank, and earlier versions no longer rank the reading as `utility`.
SOURCE_CLEARED = "cleared"
VERSIONED_READINGS = pl.Schema(
    {
        "meter": pl.String(),
        "start": INSTANT,
        "minutes": pl.Int64(),
        "kw": EXACT,
        "comparison_kw": EXACT,
        "estimated": pl.Boolean(),
        "version": pl.Int64(),
        "sender": pl.String(),
        "submission": pl.Int64(),  # in order of acceptance; it settles a tie between two senders
        "source": pl.String(),  # `utility`, `telemetry`, null, or `SOURCE_CLEARED`
    }
)
OWED = pl.Schema({"participant": pl.String(), "meters": pl.Int64(), "hours": pl.Int64()})


class ReadingsSubmitted(Message):
    """A batch of readings on a participant's own topic, as `csv` or as `rows`."""

    topic: ClassVar[Topic] = Topic.INTAKE
    type: Literal["readings_submitted"] = "readings_submitted"
    id: str = Field(min_length=1, max_length=200, description="Delivered again, the same id changes nothing.")
    csv: str | None = Field(None, description="The text of a readings.csv.")
    rows: list[dict[str, Any]] | None = Field(None, description="An object for each row of a readings.csv.")

    @model_validator(mode="after")
    def _has_one_body(self) -> Self:
        if (self.csv is None) == (self.rows is None):
            raise ValueError("give either csv or rows")
        return self

    @property
    def key(self) -> str:
        return self.id


class ReadingsAccepted(Message):
    """Readings of one clock hour in or just before an event. A reading may be sent more than once."""

    topic: ClassVar[Topic] = Topic.READINGS
    type: Literal["readings_accepted"] = "readings_accepted"
    hour: AwareDatetime
    shard: int = Field(ge=0, lt=SHARDS)
    whole_day: bool = Field(description="These are PRD meters, which owe every hour of an event day.")
    readings: Annotated[pl.DataFrame, Rows(VERSIONED_READINGS)]

    @property
    def key(self) -> str:
        return str(self.shard)


class BaselinesCalculated(Snapshot):
    """Comparison loads for one shard's GLD sites that opted in, from their own history."""

    topic: ClassVar[Topic] = Topic.READINGS
    type: Literal["baselines_calculated"] = "baselines_calculated"
    day: date
    shard: int = Field(ge=0, lt=SHARDS)
    loads: Annotated[pl.DataFrame, Rows(BASELINE_LOADS)]
    report: Annotated[pl.DataFrame, Rows(BASELINE_REPORT)]

    @property
    def key(self) -> str:
        return f"{self.day}/{self.shard}"


class CoverageChanged(Snapshot):
    """How many meters, and meter-hours, each participant still owes for an event day."""

    topic: ClassVar[Topic] = Topic.COVERAGE
    type: Literal["coverage_changed"] = "coverage_changed"
    day: date
    deadline: AwareDatetime
    owed: Annotated[pl.DataFrame, Rows(OWED)]

    @property
    def key(self) -> str:
        return self.day.isoformat()
