"""What PJM has called, day by day."""

from collections.abc import Iterable
from datetime import date, datetime
from typing import Annotated, ClassVar, Literal

import polars as pl
from pydantic import AwareDatetime, Field

from capsettle.contracts.frames import Rows
from capsettle.contracts.messages.base import Snapshot
from capsettle.contracts.tables import DISPATCHES
from capsettle.contracts.topics import Topic
from capsettle.rules.calendar import INSTANT
from capsettle.rules.events.declarations import Declarations

PAIS = pl.Schema({"start": INSTANT, "area": pl.String()})
DECLARED_DISPATCHES = pl.Schema({**DISPATCHES.schema, "until": INSTANT})
EVENTS = pl.Schema(
    {
        **dict.fromkeys(("event", "kind", "area"), pl.String()),
        "lead_minutes": pl.Int64(),
        "registration": pl.String(),
        "start": INSTANT,
        "end": INSTANT,  # blank while the event is open
    }
)


class DayDeclared(Snapshot):
    """An Eastern day's PAIs and dispatches. Sent again when one is added, extended, cut or cancelled."""

    topic: ClassVar[Topic] = Topic.DECLARATIONS
    type: Literal["day_declared"] = "day_declared"
    day: date
    final: bool = Field(description="An operator has closed the day, or its data deadline has passed.")
    deadline: AwareDatetime
    pais: Annotated[pl.DataFrame, Rows(PAIS)]
    dispatches: Annotated[pl.DataFrame, Rows(DECLARED_DISPATCHES)] = Field(description="Cut to the day.")
    events: Annotated[pl.DataFrame, Rows(EVENTS)] = Field(
        description="For people: each dispatch and each unbroken run of PAIs that touches the day, uncut."
    )

    @property
    def key(self) -> str:
        return self.day.isoformat()

    def hours(self) -> list[datetime]:
        return Declarations(self.pais, self.dispatches).hours()


def declarations_of(days: Iterable[DayDeclared]) -> Declarations:
    given = list(days)
    return Declarations(
        pais=pl.concat([PAIS.to_frame(), *(day.pais for day in given)]),
        dispatches=pl.concat([DECLARED_DISPATCHES.to_frame(), *(day.dispatches for day in given)]),
    )


class ClockSet(Snapshot):
    """The time, in an installation that runs on a manual clock: a demo, a replay or a test."""

    topic: ClassVar[Topic] = Topic.DECLARATIONS
    type: Literal["clock_set"] = "clock_set"
    now: AwareDatetime

    @property
    def key(self) -> str:
        return "clock"
