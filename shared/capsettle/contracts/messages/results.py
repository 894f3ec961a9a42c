"""Results, an interval at a time. An interval that is no longer declared is sent again with no rows."""

from typing import Annotated, ClassVar, Literal

import polars as pl
from pydantic import AwareDatetime, Field

from capsettle.contracts.frames import Rows
from capsettle.contracts.messages.base import Message, Snapshot, instant_key
from capsettle.contracts.topics import Topic
from capsettle.rules.assess.assessment import INTERVALS, PERFORMANCE, UNASSESSED
from capsettle.rules.capacity.workings import SHORTAGES
from capsettle.rules.measure.dr_tests import CALLS
from capsettle.rules.measure.measurement import SITES
from capsettle.rules.price.pricing import LINES, PRICED

WORST_SITES_KEPT = 10
WORST_SITES = pl.Schema({**SITES, "peers": pl.Int64()})
STOP_LOSS_USED = pl.Schema(
    {"seller": pl.String(), "account": pl.String(), "used_cents": pl.Int64(), "limit_cents": pl.Int64()}
)


class IntervalSnapshot(Snapshot):
    start: AwareDatetime
    final: bool

    @property
    def key(self) -> str:
        return instant_key(self.start)


class IntervalAssessed(IntervalSnapshot):
    """Each seller's expected, actual, shortfall and Bonus MW, with the sites that fell furthest short."""

    topic: ClassVar[Topic] = Topic.PERFORMANCE
    type: Literal["interval_assessed"] = "interval_assessed"
    ratio: Annotated[pl.DataFrame, Rows(INTERVALS)] = Field(description="One row in a PAI, else none.")
    performance: Annotated[pl.DataFrame, Rows(PERFORMANCE)]
    unassessed: Annotated[pl.DataFrame, Rows(UNASSESSED)]
    worst_sites: Annotated[pl.DataFrame, Rows(WORST_SITES)] = Field(
        description="For each resource, its ten shortest measured sites and its ten largest without data. "
        "`peers` is how many sites the resource has in that state."
    )


class RegistrationsCalled(Snapshot):
    """When in a clock hour each registration was first assessed in an event, and its reductions in a test."""

    topic: ClassVar[Topic] = Topic.PERFORMANCE
    type: Literal["registrations_called"] = "registrations_called"
    hour: AwareDatetime
    calls: Annotated[pl.DataFrame, Rows(CALLS)]

    @property
    def key(self) -> str:
        return instant_key(self.hour)


class IntervalPriced(IntervalSnapshot):
    """Each seller's charge and credit, and every line that the ledger holds for the interval."""

    topic: ClassVar[Topic] = Topic.CHARGES
    type: Literal["interval_priced"] = "interval_priced"
    performance: Annotated[pl.DataFrame, Rows(PRICED)]
    lines: Annotated[pl.DataFrame, Rows(LINES)]


class ShortagesCharged(Snapshot):
    """A Delivery Year's runs of days on which a commitment is not covered, and what each costs."""

    topic: ClassVar[Topic] = Topic.CHARGES
    type: Literal["shortages_charged"] = "shortages_charged"
    year: int = Field(description="The calendar year in which the Delivery Year begins.")
    shortages: Annotated[pl.DataFrame, Rows(SHORTAGES)]

    @property
    def key(self) -> str:
        return str(self.year)


class StopLossUsed(Message):
    """The year's charges so far against the stop-loss, for the accounts where either has changed."""

    topic: ClassVar[Topic] = Topic.CHARGES
    type: Literal["stop_loss_used"] = "stop_loss_used"
    year: int = Field(description="The calendar year in which the Delivery Year begins.")
    revision: int = Field(description="For one account the highest wins, whatever the order of arrival.")
    cause: AwareDatetime = Field(description="The latest of the intervals whose pricing made the change.")
    accounts: Annotated[pl.DataFrame, Rows(STOP_LOSS_USED)]

    @property
    def key(self) -> str:
        return str(self.year)
