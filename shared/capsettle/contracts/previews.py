"""A preview: changes carried out by every service in turn, each in a transaction that it rolls back."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field

from capsettle.contracts.dollars import BillEffect, DollarChange
from capsettle.contracts.receipts import Receipt

DRY_RUN = "dry_run"  # the query parameter of every route that can be previewed
# Messages flow only forwards in this order, so a preview needs to call each service once.
PREVIEW_ORDER = ("registry", "emergency", "metering", "assessment", "billing")
# Findings which say that rows that were not sent stop counting, or start to count again.
_DISPLACING = ("site_superseded", "site_restored", "replaces_readings")


class PlannedChange(BaseModel):
    """A POST that has not been made yet."""

    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    path: str = Field(pattern="^/", description="A route that takes `dry_run`.")
    query: dict[str, str | list[str]] = {}
    body: bytes = Field(b"", description="Base64.")
    is_json: bool = Field(False, description="For a route whose body is a JSON object, and not a file.")
    submission: str | None = Field(None, pattern=r"^[ -~]{1,200}$", description="Its `Idempotency-Key`.")

    @classmethod
    def of(cls, path: str, query: Iterable[tuple[str, str]], body: bytes, **more: Any) -> Self:
        """From a request's query, in which a name may come several times. `dry_run` is left out."""
        values = defaultdict(list)
        for name, value in query:
            values[name].append(value)
        merged = {
            name: each if len(each) > 1 else each[0] for name, each in values.items() if name != DRY_RUN
        }
        return cls(path=path, query=merged, body=body, **more)

    def parameter(self, name: str) -> str | None:
        """The last, if there are several, as the route would take it."""
        value = self.query.get(name)
        return (value[-1] if value else None) if isinstance(value, list) else value

    def headers(self) -> dict[str, str]:
        content_type = "application/json" if self.is_json else "application/octet-stream"
        return {"Content-Type": content_type} | (
            {"Idempotency-Key": self.submission} if self.submission else {}
        )


class PreviewRequest(BaseModel):
    changes: list[PlannedChange] = Field(min_length=1, max_length=500, description="Previewed as a whole.")
    id: str | None = Field(None, pattern=r"^[\w-]{1,64}$", description="To ask for its progress by.")


class Preview(BillEffect):
    receipts: list[Receipt] = Field([], description="Those that the changes would get.")

    @property
    def needs_confirmation(self) -> bool:
        """Whether a person is asked first: it removes or replaces rows, or may move a settled amount."""
        replaces = any(receipt.corrected or receipt.removed for receipt in self.receipts)
        replaces |= any(each.code in _DISPLACING for receipt in self.receipts for each in receipt.findings)
        return replaces or bool(self.unknown) or any(line.final or line.issued for line in self.dollars)


class Progress(BaseModel):
    service: str
    done: int = Field(description="Calculations finished in that service.")
    waiting: int = Field(description="Those that are known to be left. More may follow from them.")

    def __str__(self) -> str:
        return f"{self.service}: {self.done:,} of {self.done + self.waiting:,} calculations done"


def progress_key(namespace: str, author: str, preview_id: str) -> str:
    """In Redis. It has the author in it, so that no one can follow another's preview."""
    return f"{namespace}:preview:{preview_id}:{author}"


class StepRequest(BaseModel):
    """One service's part in a preview."""

    id: str | None
    changes: list[PlannedChange]  # those to its own routes
    messages: list[tuple[str, str]]  # each topic and body that the services before it would publish


class StepResult(BaseModel):
    receipts: list[Receipt] = []
    messages: list[tuple[str, str]] = []
    dollars: list[DollarChange] = []
    held_back: str | None = None  # why one of its calculations could not be finished
