"""Who is asking. The console checks a key, then tells the service behind it whose key it was."""

import hashlib
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

Role = Literal["operator", "participant", "read_only"]

PRINCIPAL_HEADER = "X-Capsettle-Principal"
CORRELATION_HEADER = "X-Correlation-Id"
IGNORED_PARAMETERS_HEADER = "X-Ignored-Parameters"  # percent-encoded names, separated by commas
OPERATOR_SENDER = ""  # stored as the sender of what an operator submits; no participant has an empty name


class Principal(BaseModel):
    """A read-only key sees one participant's data, or everyone's when it names none."""

    model_config = ConfigDict(frozen=True)

    name: str
    role: Role
    participant: str | None = None
    source: Literal["utility", "telemetry"] | None = Field(
        None, description="The source of the readings that this key sends without one."
    )

    @model_validator(mode="after")
    def _role_fits_participant(self) -> Self:
        if self.participant == "" or (self.role == "participant" and self.participant is None):
            raise ValueError("a participant's key must name the participant")
        if self.role == "operator" and self.participant is not None:
            raise ValueError("an operator's key belongs to no participant")
        return self

    @property
    def sender(self) -> str:
        return self.participant or OPERATOR_SENDER


def system(name: str) -> Principal:
    """A service acting on its own behalf, with an operator's rights."""
    return Principal(name=name, role="operator")


def key_digest(key: str) -> str:
    """What is stored in place of a key. Keys are long and random, so a slow hash would add nothing."""
    return hashlib.sha256(key.encode(errors="replace")).hexdigest()
