"""The form of a charge or credit that accrues by the day.

To add one, define its line in `bill_lines.py` with a daily schedule, and put a module in this folder with a
`DailyRule` under `@DAILY_RULES.register(THE_LINE)`; `auction.py` is the shortest example. A penalty is paid
out to its pool's recipients by `allocation.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from capsettle.rules.bill_lines import DAILY_RULE_LINES, RuleRegistry
from capsettle.rules.case import Case
from capsettle.rules.parameters import Parameters
from capsettle.rules.steps.step import Row


@dataclass(frozen=True)
class YearInputs:
    """What the daily rules of one Delivery Year share. Each frame's comment names where it comes from."""

    case: Case
    parameters: Parameters
    commitments: pl.DataFrame  # days.daily_commitments
    holdings: pl.DataFrame  # days.daily_holdings
    shortages: pl.DataFrame  # deficiency.shortages
    tests: pl.DataFrame  # dr_tests.outcomes.outcomes
    prd_providers: pl.DataFrame  # prd.provider_days
    obligations: pl.DataFrame  # portfolio.obligations.daily_obligations
    performance_charges: pl.DataFrame  # follows greater_of.PERFORMANCE_CHARGES


class DailyAmounts(NamedTuple):
    # `participant`, `day` and `cents`; a `resource` or an `area` if it has one; and the formula's terms.
    rows: pl.DataFrame
    # One row's arithmetic as text, in steps separated by semicolons.
    describe: Callable[[Row], str]


# A rule may return None where it has nothing to charge.
DailyRule = Callable[[YearInputs], DailyAmounts | None]
DAILY_RULES = RuleRegistry[DailyRule]("capsettle.rules.capacity", DAILY_RULE_LINES)
