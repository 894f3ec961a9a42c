"""What a sender is told about a submission."""

from datetime import datetime

from pydantic import BaseModel, Field

from capsettle.contracts.findings import Finding

OUTCOMES = ("accepted", "corrected", "duplicate", "blank", "rejected")


class Receipt(BaseModel):
    """Given only after a durable write. Each row of the submission is in exactly one of the counts."""

    submission: str = Field(description="The submission's id. Sending it again returns this same receipt.")
    table: str
    sender: str | None = Field(description="The participant that sent it; blank for an operator.")
    author: str = Field(description="The key, or the topic, that it came by.")
    received: datetime
    accepted: int = Field(0, description="New rows.")
    corrected: int = Field(0, description="Rows that replace an earlier value.")
    duplicate: int = Field(0, description="Rows that say nothing new.")
    blank: int = Field(0, description="Readings without a value. They stay missing.")
    rejected: int = Field(0, description="Rows that were not stored; `problems` says why.")
    problems: list[Finding] = []
    findings: list[Finding] = Field([], description="Worth a look, though nothing was refused for them.")
