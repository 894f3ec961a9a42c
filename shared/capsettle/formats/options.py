"""What the user can tell a reader about a file that does not say it itself."""

from typing import Literal, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, field_validator

Unit = Literal["kW", "kWh", "MW", "MWh", "W", "Wh"]
UNITS: dict[str, Unit] = {"kw": "kW", "kwh": "kWh", "mw": "MW", "mwh": "MWh", "w": "W", "wh": "Wh"}


class ReadOptions(BaseModel):
    """The same names serve as command-line flags and as HTTP query parameters."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    meter: str | None = Field(None, description="The meter's name, for a file of one meter's readings.")
    unit: Unit | None = Field(None, description="The unit of the readings, for a file that does not say.")
    zone: str | None = Field(
        None, description="The time zone of times without an offset, such as UTC. Default: Eastern."
    )
    stamps: Literal["start", "end"] | None = Field(
        None,
        description="Whether a time marks the start or the end of its reading, if the file does not say.",
    )
    minutes: int | None = Field(
        None, ge=1, le=60, description="The length of each reading, where the spacing does not show it."
    )
    he25: Literal["repeated", "last"] | None = Field(
        None, description="Whether HE25 of an autumn day is the repeated hour or the last hour of the day."
    )

    source: Literal["utility", "telemetry"] | None = Field(
        None, description="Whether readings are a utility's or a logger's, if the file does not say."
    )

    @classmethod
    def choices(cls, name: str) -> tuple[str, ...]:
        """The values that an option may take, if they are few."""
        return get_args(get_args(cls.model_fields[name].annotation)[0])

    @field_validator("unit", mode="before")
    @classmethod
    def _ignore_letter_case(cls, unit: object) -> object:
        return UNITS.get(unit.lower(), unit) if isinstance(unit, str) else unit

    @field_validator("zone")
    @classmethod
    def _parse_zone(cls, zone: str | None) -> str | None:
        if zone is None:
            return None
        names = {"utc": "UTC", "eastern": "America/New_York", "ept": "America/New_York", "est": "Etc/GMT+5"}
        try:
            return ZoneInfo(names.get(zone.lower(), zone)).key
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"{zone!r} is not a time zone; use a name such as UTC or America/Chicago"
            ) from None
