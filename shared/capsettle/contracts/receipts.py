"""What a sender is told about a submission."""

from datetime import datetime
from enum import StrEnum

import polars as pl
from pydantic import BaseModel, Field

from capsettle.contracts.dollars import BillEffect
from capsettle.contracts.findings import Finding
from capsettle.rules.calendar import INSTANT

OUTCOMES = ("accepted", "corrected", "duplicate", "blank", "rejected")
CHANGES_IN_RECEIPT = 50


class ChangeKind(StrEnum):
    """In the order of a change listing, which puts first what most needs a look."""

    REMOVED = "removed"
    CHANGED = "changed"
    REJECTED = "rejected"
    ADDED = "added"


class RowChange(BaseModel):
    """One row of a change listing."""

    change: ChangeKind
    key: str | None = Field(None, description="Which row it is, in words.")
    row: int | None = Field(None, description="A rejected row's place in the file.")
    old: dict[str, str] | None = Field(None, description="The columns that had a value, as a file has them.")
    new: dict[str, str] | None = Field(None, description="The same after the change, or as they were sent.")
    detail: str | None = Field(None, description="Which values changed, or why the row was rejected.")


# `RowChange` in a listing, where `old` and `new` are JSON texts.
CHANGES = pl.Schema({name: pl.Int64() if name == "row" else pl.String() for name in RowChange.model_fields})
HISTORY = pl.Schema(
    {
        "received": INSTANT,
        **dict.fromkeys(("submission", "author", "change", "key", "old", "new", "detail"), pl.String()),
    }
)
ID_REUSED = "had other content; a correction needs a new id"  # ends the refusal of such a submission


class Receipt(BaseModel):
    """Given only after a durable write. Each row sent is in one count, from `accepted` to `rejected`."""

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
    removed: int = Field(0, description="Stored rows that are gone, with no row in their place.")
    file: str | None = Field(None, description="The name of the file, if one was given.")
    undoes: str | None = Field(None, description="For an undo, the submission whose changes it puts back.")
    changes: list[RowChange] = Field(
        [], description="The first rows of `/v1/changes`, except added readings."
    )
    total_changes: int = Field(0, description="How many rows that listing has.")
    not_counted: int = Field(
        0,
        description="Those of the accepted, corrected and duplicate readings that give way to others. "
        "`findings` says why: `outranked`, `longer_reading` or `lower_version`.",
    )
    first_start: datetime | None = Field(None, description="Of the earliest reading that was stored.")
    last_start: datetime | None = Field(None, description="Of the latest reading that was stored.")
    problems: list[Finding] = []
    findings: list[Finding] = Field([], description="Worth a look, though nothing was refused for them.")
    dry_run: bool = Field(False, description="Nothing was stored: this is the receipt that it would get.")
    effect: BillEffect | None = Field(None, description="In a dry run: what it would do to the bills.")
