"""The tariff's constants and dated rules, as data. A rule change adds a period; the past still computes."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from typing import Generic, TypeVar

import polars as pl

from capsettle.rules.calendar import year_of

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

    def on(self, day: date, rules_year: int | None = None) -> Period[T]:
        """With a `rules_year`, as on the same date of that Delivery Year."""
        if rules_year is not None:
            is_leap_day = (day.month, day.day) == (2, 29)
            day = date(rules_year + (day.month < 6), day.month, day.day - is_leap_day)
        return next(period for period in reversed(self.periods) if period.since <= day)

    def at(self, day: pl.Expr, rules_year: int | None = None) -> pl.Expr:
        if rules_year is not None:
            day = day.dt.offset_by(pl.format("{}y", rules_year - year_of(day)))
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
LOAD_MANAGEMENT_ACTIONS = (
    "Pre-Emergency Load Management Reduction Action",
    "Emergency Load Management Reduction Action",
)
EARLY_ACTIONS = (
    *LOAD_MANAGEMENT_ACTIONS,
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

NON_PERFORMANCE_FACTOR = Dated(
    Period(ALWAYS, Decimal("1.0"), "Attachment DD §10A(e)"),
    Period(date(2016, 6, 1), Decimal("0.5"), "Attachment DD §10A(h)"),
    Period(date(2017, 6, 1), Decimal("0.6"), "Attachment DD §10A(i)"),
    Period(date(2018, 6, 1), Decimal("1.0"), "Attachment DD §10A(e)"),
)
IS_TRANSITION_YEAR = Dated(
    Period(ALWAYS, False, "Attachment DD §10A(a)"),
    Period(date(2016, 6, 1), True, "Attachment DD §10A(h), (i)"),
    Period(date(2018, 6, 1), False, "Attachment DD §10A(a)"),
)
BASE_CAPACITY_DAYS = (date(2016, 6, 1), date(2020, 5, 31))  # with the older products before 2018/2019
BASE_CAPACITY_MONTHS = (6, 7, 8, 9)  # Manual 18 §8.4A

STOP_LOSS_MULTIPLE = Dated(
    Period(ALWAYS, Decimal("1.5"), "Attachment DD §10A(f)"),
    Period(date(2016, 6, 1), Decimal("0.75"), "Attachment DD §10A(h)"),
    Period(date(2017, 6, 1), Decimal("0.9"), "Attachment DD §10A(i)"),
    Period(date(2018, 6, 1), Decimal("1.5"), "Attachment DD §10A(f), (f-1)"),
)
STOP_LOSS_PRICE = Dated(
    Period(ALWAYS, "net_cone", "Attachment DD §10A(f)"),
    Period(date(2025, 6, 1), "clearing_price", "Attachment DD §10A(f-1)"),
)

FRR_ADDED_MW_PER_MW_SHORT = Decimal("0.00139")  # RAA Schedule 8.1 §G.2
FRR_MOST_ADDED_SHARE = Decimal("0.5")
RETROACTIVE_BUSINESS_DAYS = 3  # Manual 18 §8.8
SUBSTITUTE_TOLERANCE = Decimal("0.25")  # Manual 18 §8.6
SUBSTITUTE_TOLERANCE_KW = Decimal(500)
MAINTENANCE_MONTHS = (10, 11, 12, 1, 2, 3, 4)  # Manual 18 §4.3.10
MOST_MAINTENANCE_DAYS = 30
MOST_SYSTEM_OUTAGES_PER_QUARTER = 2
AGGREGATES_SINCE = date(2018, 6, 1)  # Manual 18 §4.9

FIRST_BILL_LAG_MONTHS = 3  # Attachment DD §10A(j)
MOST_INSTALMENTS = 9
MOST_BILLS_AFTER_MAY = 6
ELECTION_MONTH = "2022-12"  # Winter Storm Elliott
DATA_DEADLINE_DAYS = 45  # after the month's end; Manual 18 §8.6

# A winter rating test's shortfall is charged from this month to the end of the year (Manual 18 §8.5).
WINTER_TEST_FIRST_MONTH = 12
