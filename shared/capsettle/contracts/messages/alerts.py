"""Alerts, and each change in their state. A webhook's body is an `AlertChanged` too."""

from typing import Any, ClassVar, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from capsettle.contracts.messages.base import Snapshot
from capsettle.contracts.topics import Topic

AlertType = Literal[
    "event",
    "open_event",
    "at_risk",
    "shortfall",
    "silent_meter",
    "stop_loss",
    "commitment",
    "data_deadline",
    "parked",
    "service",
]
Severity = Literal["info", "warning", "critical"]
State = Literal["open", "acknowledged", "resolved"]
Change = Literal["open", "changed", "escalated", "acknowledged", "resolved"]
Amendment = Literal["withdrawn", "revised"]


class Alert(BaseModel):
    model_config = ConfigDict(frozen=True)

    id: str
    type: AlertType
    participant: str | None = Field(description="Blank when it concerns the whole installation.")
    subject: str = Field(description="What it is about: an event, a first interval, a day or a service.")
    state: State
    severity: Severity
    message: str
    figures: dict[str, Any] = Field(description="The facts in the message. MW and dollars are strings.")
    paged: bool = Field(description="False while it is only on record: it is old news, or muted.")
    opened_at: AwareDatetime
    escalates_at: AwareDatetime | None = Field(None, description="Unless it is acknowledged by then.")
    acknowledged_at: AwareDatetime | None = None
    acknowledged_by: str | None = None
    resolved_at: AwareDatetime | None = None
    amendment: Amendment | None = Field(
        None, description="Its event was withdrawn, or a correction has revised its figures."
    )
    amended_at: AwareDatetime | None = None
    revised_message: str | None = Field(
        None, description="What holds today, for an alert that was revised after it had resolved."
    )


class AlertChanged(Snapshot):
    """An alert opened, changed, escalated, was acknowledged or resolved."""

    topic: ClassVar[Topic] = Topic.ALERTS
    type: Literal["alert_changed"] = "alert_changed"
    time: AwareDatetime
    change: Change
    alert: Alert

    @property
    def key(self) -> str:
        return self.alert.id
