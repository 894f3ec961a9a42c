"""The form of a charge that arises in an interval.

To add one, define its line in `bill_lines.py` with `Pool.PAI` or `Pool.NON_PAI`, and put a module in this
folder with an `IntervalRule` under `@INTERVAL_RULES.register(THE_LINE)`. It is charged to each resource and
seller assessed in that kind of interval, and joins the interval's pool, which pays it out as credits.

Such a charge is outside the stop-loss and the performance rows' `charge_cents`. Those belong to the charges
for a shortfall, whose rule is `pricing.ShortfallCharge`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

import polars as pl

from capsettle.rules.bill_lines import INTERVAL_CHARGES, RuleRegistry
from capsettle.rules.case import Case
from capsettle.rules.parameters import Parameters
from capsettle.rules.steps.step import Row, Step


@dataclass(frozen=True)
class IntervalRule(ABC):
    """One charge's formula and its explanation, for the Delivery Year of `parameters`."""

    case: Case
    parameters: Parameters

    @abstractmethod
    def amount_cents(self) -> pl.Expr:
        """Whole cents, zero or more, for each `PERFORMANCE` row."""

    @abstractmethod
    def steps(self, row: Row, claims: pl.DataFrame) -> Iterable[Step]:
        """The steps to the row's `amount_cents`. `claims` are the row's claims on its stop-loss accounts."""


INTERVAL_RULES = RuleRegistry[type[IntervalRule]]("capsettle.rules.price", INTERVAL_CHARGES)
