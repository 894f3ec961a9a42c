"""What is asked, and the form of the answer. Figures are text, as people read them."""

from dataclasses import asdict, dataclass, field
from datetime import date, datetime

from capsettle.rules.calendar import EASTERN
from capsettle.rules.steps.step import Step


class NothingToExplainError(LookupError):
    """No charge, credit or assessed interval fits the question. The message says what there is."""


class UnsettledError(Exception):
    """The workings do not lead to the amount on the books, because an input has only just changed."""


@dataclass(frozen=True)
class Question:
    """Any part may be left out. The answer goes as deep as is unambiguous, and offers the next choices."""

    participant: str | None = None
    line: str | None = None
    event_month: date | None = None
    bill_month: date | None = None
    resource: str | None = None
    start: datetime | None = None
    kind: str | None = None
    meter: str | None = None

    def as_text(self) -> dict[str, str]:
        def format_value(value: str | date) -> str:
            if isinstance(value, datetime):
                return value.astimezone(EASTERN).isoformat()
            return f"{value:%Y-%m}" if isinstance(value, date) else value

        return {name: format_value(value) for name, value in asdict(self).items() if value is not None}


@dataclass(frozen=True)
class Part:
    """Something that the amount is made of, with the question that explains it."""

    label: str
    value: str
    unit: str
    ask: dict[str, str]


@dataclass(frozen=True)
class Instalment:
    bill_month: str
    amount: str


@dataclass(frozen=True)
class Explanation:
    """`amount` is the last step's. `parts` are the largest first."""

    title: str
    amount: str | None = None
    final: bool = True
    notes: list[str] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    billed: list[Instalment] = field(default_factory=list)
    parts_title: str = ""
    parts: list[Part] = field(default_factory=list)
    parts_left_out: int = 0
