"""How far behind a service is, and what it cannot do."""

from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel, Field


class ServiceStatus(BaseModel):
    service: str
    ready: bool
    lag: int = Field(0, description="Messages on its topics that it has not handled yet.")
    delivered: int = Field(0, description="Messages ever written to its topics.")
    work: int = Field(0, description="Recalculations that are waiting or running.")
    outbox: int = Field(0, description="Messages written but not yet sent.")
    parked: int = Field(0, description="Messages set aside because they could not be handled.")
    blocked: list[str] = Field([], description="Why results are held back: a missing parameter, say.")
    problems: list[str] = Field([], description="A server that does not answer, or a feed gone quiet.")
    rules_revision: int | None = Field(
        None,
        description="For assessment and billing: how many corrections to the rules their results follow.",
    )

    @property
    def idle(self) -> bool:
        return self.ready and not (self.lag or self.work or self.outbox)


def caught_up(earlier: Sequence[ServiceStatus], later: Sequence[ServiceStatus]) -> bool:
    """Whether all that was accepted before two successive rounds of asking has had its full effect.

    One round is not enough: a message can leave a service not yet asked for one already asked.
    """
    unmoved = [status.delivered for status in earlier] == [status.delivered for status in later]
    return unmoved and all(status.idle for status in (*earlier, *later))


class ParkedMessage(BaseModel):
    id: int
    service: str
    topic: str
    reason: str
    parked_at: datetime
    excerpt: str
