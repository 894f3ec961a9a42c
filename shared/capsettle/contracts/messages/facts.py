"""Changes to the input tables, from the service that owns each."""

from datetime import datetime
from typing import Annotated, ClassVar, Literal

import polars as pl
from pydantic import Field

from capsettle.contracts.frames import Rows
from capsettle.contracts.messages.base import Message
from capsettle.contracts.topics import Topic
from capsettle.rules.calendar import INSTANT

FACTS = pl.Schema({"key": pl.String(), "rows": pl.String(), "first_at": INSTANT, "last_at": INSTANT})


class FactsChanged(Message):
    table: str
    revision: int = Field(description="For one fact the highest wins, whatever the order of arrival.")
    facts: Annotated[pl.DataFrame, Rows(FACTS)] = Field(
        description="`rows` is a JSON array of the fact's rows, and blank when the fact is withdrawn."
    )

    @property
    def key(self) -> str:
        return self.table


class ReferenceChanged(FactsChanged):
    """Resources, commitments, registrations, parameters or another of the registry's tables changed."""

    topic: ClassVar[Topic] = Topic.REFERENCE
    type: Literal["reference_changed"] = "reference_changed"


class OperationsChanged(FactsChanged):
    """Prices, or units' outages and schedules, changed."""

    topic: ClassVar[Topic] = Topic.OPERATIONS
    type: Literal["operations_changed"] = "operations_changed"


class ChangeAudited(Message):
    """Someone changed something."""

    topic: ClassVar[Topic] = Topic.AUDIT
    type: Literal["change_audited"] = "change_audited"
    id: str
    at: datetime
    service: str
    author: str
    participant: str | None
    action: str
    detail: str

    @property
    def key(self) -> str:
        return self.service
