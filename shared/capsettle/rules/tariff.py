"""The tariff's constants and dated rules, as data. A rule change adds a period; the past still computes."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Generic, TypeVar

import polars as pl

T = TypeVar("T")
ALWAYS = date(1900, 1, 1)


@dataclass(frozen=True)
class Period(Generic[T]):
    since: date
    value: T
    reference: str


class Dated(Generic[T]):
    """A rule's values in date order, each in force until the next begins."""

    def __init__(self, *periods: Period[T]) -> None:
        self.periods = periods

    def on(self, day: date) -> Period[T]:
        return next(period for period in reversed(self.periods) if period.since <= day)

    def at(self, day: pl.Expr) -> pl.Expr:
        value = pl.lit(self.periods[0].value)
        for period in self.periods[1:]:
            value = pl.when(day >= period.since).then(pl.lit(period.value)).otherwise(value)
        return value


DECLARED_PAI = "Performance Assessment Interval"
RESERVE_SHORTAGE = "Primary Reserve Shortage"
LAST_RESORT_ACTIONS = (
    "Load Shed Directive",
    "Manual Load Dump Action",
    "Voltage Reduction Action",
    "Deploy All Resources Action",
)
SHORTAGE_ACTIONS = (
    "Maximum Generation Emergency Action",
    "Manual Load Dump Warning",
    "Voltage Reduction Warning and Reduction of Non-Critical Plant Load",
)
EARLY_ACTIONS = (
    "Pre-Emergency Load Management Reduction Action",
    "Emergency Load Management Reduction Action",
    "Emergency Voluntary Energy Only Demand Response Reductions",
    "Primary Reserve Warning",
    "Curtailment of Non-Essential Building Load",
)
EMERGENCY_ACTIONS = (*EARLY_ACTIONS, *SHORTAGE_ACTIONS, *LAST_RESORT_ACTIONS)
SETTLING_ACTIONS = (*EMERGENCY_ACTIONS, RESERVE_SHORTAGE, DECLARED_PAI)

PAI_NEEDS_WHOLE_RESERVE_ZONE = Dated(
    Period(ALWAYS, False, "Manual 18 §8.4A"),
    Period(date(2023, 7, 30), True, "Tariff definition of Emergency Action; FERC order of 28 July 2023"),
)

MINIMUM_DISPATCH_MINUTES = 30  # RAA Schedule 6 §K
SUMMER_OBLIGATION_HOURS = (10, 22)
WINTER_OBLIGATION_HOURS = (6, 21)
OBLIGED_AT_ALL_HOURS = Dated(
    Period(ALWAYS, False, "RAA definition of Annual Demand Resource"),
    Period(date(2027, 6, 1), True, "FERC docket ER25-1525"),
)

PRD_IS_ASSESSED = Dated(
    Period(ALWAYS, False, "RAA Schedule 6.1 §N"),
    Period(date(2022, 6, 1), True, "RAA Schedule 6.1 §N"),
)
PRD_ALLOWANCE_INTERVALS = 3  # Manual 18 §3A.6.2A: fifteen minutes to respond without automation

EXPECTED_PAI_HOURS_PER_YEAR = 30  # Attachment DD §10A(e)
NON_CURTAILMENT_FACTOR = Dated(
    Period(ALWAYS, Decimal("0.0"), "Attachment DD §10B applies from 2028/2029"),
    Period(date(2028, 6, 1), Decimal("0.5"), "Attachment DD §10B"),
)

STOP_LOSS_MULTIPLE = Decimal("1.5")
STOP_LOSS_PRICE = Dated(
    Period(ALWAYS, "net_cone", "Attachment DD §10A(f)"),
    Period(date(2025, 6, 1), "clearing_price", "Attachment DD §10A(f-1)"),
)

FIRST_BILL_LAG_MONTHS = 3  # Attachment DD §10A(j)
DATA_DEADLINE_DAYS = 45  # after the month's end; Manual 18 §8.6
