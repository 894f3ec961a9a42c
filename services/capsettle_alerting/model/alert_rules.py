"""Alert rules: the thresholds and delays that a participant, or the installation, can set."""

from collections.abc import Mapping
from datetime import timedelta
from decimal import Decimal
from typing import Annotated, Any, Final, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from capsettle.contracts.messages.alerts import AlertType

# In place of a participant: the alert, or the alert rules, of the installation as a whole.
INSTALLATION: Final = None

_MAX_AT_RISK_MINUTES = 120
REMIND_OF_OPEN_EVENT = timedelta(hours=12)  # after its start, if it still has no end
LONGEST_AT_RISK = timedelta(minutes=_MAX_AT_RISK_MINUTES)

_Amount = Annotated[Decimal, Field(gt=0, le=10**12, decimal_places=6)]


class Threshold(BaseModel):
    """Passed when any one of those given is reached."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    mw: _Amount | None = Field(None, description="Short in one interval.")
    percent: Annotated[_Amount, Field(le=100)] | None = Field(None, description="Of its expected MW.")
    dollars: _Amount | None = Field(None, description="Charged in the event so far.")

    @model_validator(mode="after")
    def _has_a_figure(self) -> Self:
        if self.mw is None and self.percent is None and self.dollars is None:
            raise ValueError("give mw, percent or dollars")
        return self

    def is_passed(self, short_mw: Decimal, expected_mw: Decimal, cents: int) -> bool:
        return short_mw > 0 and (
            (self.mw is not None and short_mw >= self.mw)
            or (self.percent is not None and short_mw * 100 >= self.percent * expected_mw)
            or (self.dollars is not None and cents >= self.dollars * 100)
        )


class AlertRules(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    shortfall: Threshold = Field(Threshold(mw=Decimal("0.001")), description="Opens a shortfall alert.")
    critical: Threshold = Field(
        Threshold(mw=Decimal(10), percent=Decimal(25), dollars=Decimal(100_000)),
        description="Makes a shortfall alert critical.",
    )
    at_risk_minutes: int = Field(
        20, ge=0, le=_MAX_AT_RISK_MINUTES, description="How long before a dispatch sites are checked."
    )
    at_risk_percent: int = Field(80, ge=1, le=100, description="Of its nomination, to be near its level.")
    silent_after_minutes: int = Field(10, ge=0, le=4_320, description="How late a reading may be.")
    stop_loss_percent: int = Field(80, ge=1, le=100, description="The warning; 100% is critical.")
    deadline_days: int = Field(7, ge=1, le=30, description="How long before a data deadline to warn.")
    escalate_after_minutes: int | None = Field(
        15, ge=1, le=1_440, description="How long an urgent alert may go unacknowledged; null is for ever."
    )
    page_within_hours: int = Field(3, ge=1, le=168, description="Anything older is only recorded.")
    muted: tuple[AlertType, ...] = Field((), description="Types that are only recorded.")

    @property
    def page_within(self) -> timedelta:
        return timedelta(hours=self.page_within_hours)

    @property
    def silent_after(self) -> timedelta:
        return timedelta(minutes=self.silent_after_minutes)


class AlertRuleSet:
    """Everyone's alert rules. A participant's override the installation's, which override the defaults."""

    def __init__(self, overrides: Mapping[str | None, Mapping[str, Any]]) -> None:
        self.overrides = overrides
        common = overrides.get(INSTALLATION, {})
        self._in_force = {name: AlertRules(**{**common, **own}) for name, own in overrides.items()}
        if INSTALLATION not in self._in_force:
            self._in_force[INSTALLATION] = AlertRules()

    def of(self, participant: str | None) -> AlertRules:
        return self._in_force.get(participant, self._in_force[INSTALLATION])

    def all(self) -> list[AlertRules]:
        return list(self._in_force.values())

    @property
    def lowest_stop_loss_percent(self) -> int:
        return min(rules.stop_loss_percent for rules in self.all())
