"""The form of a charge or credit that accrues by the day.

To add one, define its line in `bill_lines.py` with a daily schedule, and put a module in this folder with a
function under `@daily_rule(THE_LINE, years=...)`; `auction.py` is the shortest example. A penalty is paid
out to its pool's recipients by `allocation.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from capsettle.rules.bill_lines import DAILY_RULE_LINES, BillLine, RuleRegistry
from capsettle.rules.calendar import year_of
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


# The amounts on the days of one Delivery Year, or None where there is nothing to charge.
Calculate = Callable[[YearInputs], DailyAmounts | None]
# The Delivery Years for which a charge has inputs, from the case and the registrations that were
# dispatched or tested (`measure.dr_tests.CALLS`).
Years = Callable[[Case, pl.DataFrame], set[int]]


class DailyRule(NamedTuple):
    calculate: Calculate
    years: Years


DAILY_RULES = RuleRegistry[DailyRule]("capsettle.rules.capacity", DAILY_RULE_LINES)


def daily_rule(line: BillLine, *, years: Years) -> Callable[[Calculate], Calculate]:
    """Register a line's rule. Every rule is run for each year that any rule's `years` gives."""

    def register(calculate: Calculate) -> Calculate:
        DAILY_RULES.register(line)(DailyRule(calculate, years))
        return calculate

    return register


def years_in_force(rows: pl.DataFrame) -> set[int]:
    """The Delivery Years that any row touches, from its `first_day` through its `last_day`."""
    years = pl.int_ranges(year_of(pl.col("first_day")), year_of(pl.col("last_day")) + 1)
    return set(rows.select(years.explode().drop_nulls().unique()).to_series())


def years_with_priced_commitments(case: Case, _: pl.DataFrame) -> set[int]:
    return years_in_force(case.commitments.drop_nulls("clearing_price"))


def years_with_zonal_prices(case: Case, _: pl.DataFrame) -> set[int]:
    return {int(name[:4]) for name in case.parameters.drop_nulls("zonal_capacity_price")["delivery_year"]}
