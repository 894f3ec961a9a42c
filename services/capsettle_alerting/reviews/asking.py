"""Reviews are the service's calculations, so its status counts them as work until they are done."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.decisions.rules import RuleBook

KIND = "review"
CLOCK = "clock"  # the review that asks for whichever others are due
RESULTS = "results"  # a reason for a review: an interval was assessed


@dataclass(frozen=True)
class Moment:
    """What every review works with."""

    runtime: Runtime
    tx: Transaction
    book: RuleBook
    now: datetime


@dataclass(frozen=True)
class Review:
    """`due` is a SQL condition, with `:now`, for whether time alone may have changed the outcome."""

    run: Callable[[Moment], bool]  # whether an alert changed state
    due: str


def ask(tx: Transaction, *reviews: str, because: str = "") -> None:
    tx.mark(KIND, [(review, "", because) for review in reviews])


def any_unresolved(type_: str) -> str:
    return f"EXISTS (SELECT FROM alerts WHERE type = '{type_}' AND state <> 'resolved')"
