"""What an explanation is read from: a settled case, or the stores of a running installation."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from datetime import date, datetime
from functools import cached_property
from typing import Protocol, Self

import polars as pl

from capsettle.rules.assess.assessment import PERFORMANCE, Assessed, assess
from capsettle.rules.billing.bills import BILLS, monthly_totals
from capsettle.rules.billing.issuing import ISSUED
from capsettle.rules.billing.results import Results
from capsettle.rules.calendar import Window, day_of, eastern_day, year_of
from capsettle.rules.capacity.workings import WORKINGS
from capsettle.rules.case import Case, Scope
from capsettle.rules.events.declarations import declare
from capsettle.rules.frames import stack
from capsettle.rules.measure import loads
from capsettle.rules.measure.baseline import baselines
from capsettle.rules.measure.measurement import Measured, measure
from capsettle.rules.portfolio.meters import meter_routes
from capsettle.rules.price.pricing import price
from capsettle.rules.settlement import settle

_NO_RESOURCE = ""  # matches no row, for a line that belongs to a pool
_SITE_TERMS = ("registration", "meter", "area", "plc_kw", "winter_peak_kw", "winter_kw", "strike_price")


@dataclass(frozen=True)
class MegawattWorkings:
    """One interval, with every working column: all of its `performance`, and one resource's measurement."""

    ratio: pl.DataFrame
    performance: pl.DataFrame
    resources: pl.DataFrame
    registrations: pl.DataFrame
    sites: pl.DataFrame
    readings: pl.DataFrame  # of the clock hour

    @classmethod
    def of(cls, resource: str, measured: Measured, assessed: Assessed, readings: pl.DataFrame) -> Self:
        terms = measured.workings.sites.filter(resource=resource).select(_SITE_TERMS)
        return cls(
            assessed.intervals,
            assessed.performance,
            measured.resources.filter(resource=resource),
            measured.registrations.filter(resource=resource),
            measured.sites.filter(resource=resource).join(terms, on=["registration", "meter"]),
            readings,
        )


class Books(Protocol):
    @property
    def case(self) -> Case: ...

    @property
    def scope(self) -> Scope: ...

    def totals(self) -> pl.DataFrame:
        """Everyone's `monthly_totals`."""

    def lines(self, span: tuple[datetime, datetime], participant: str | None) -> pl.DataFrame:
        """The `LINES` rows that start in the span: one participant's, or everyone's."""

    def performance(self, span: tuple[datetime, datetime]) -> pl.DataFrame:
        """The `PRICED` rows that start in the span."""

    def intervals(self, span: tuple[datetime, datetime]) -> pl.DataFrame:
        """The `INTERVALS` rows that start in the span."""

    def daily(self) -> pl.DataFrame:
        """The `WORKINGS` of all daily charges and credits."""

    def accounts(self, year: int) -> pl.DataFrame:
        """The Delivery Year's `ACCOUNTS`: what each interval claimed of each stop-loss account."""

    def workings(self, start: datetime, resource: str | None) -> MegawattWorkings: ...

    def provisional_months(self) -> Collection[date]: ...

    def issued_lines(self) -> pl.DataFrame:
        """`ISSUED`: every line of every issued bill."""

    def bills_when_issued(self, bill_month: date) -> pl.DataFrame:
        """Everyone's `BILLS` for all months, as they were calculated when this month was issued."""


class IssuedBills(Protocol):
    """The bills that were issued from a case."""

    def lines(self) -> pl.DataFrame: ...

    def bills_when_issued(self, bill_month: date) -> pl.DataFrame: ...


@dataclass(frozen=True)
class CaseBooks:
    """A case, settled on first use."""

    case: Case
    scope: Scope
    issued: IssuedBills | None = None

    @cached_property
    def results(self) -> Results:
        return settle(self.case, self.scope)

    def totals(self) -> pl.DataFrame:
        return monthly_totals(self.results.lines)

    def lines(self, span: tuple[datetime, datetime], participant: str | None) -> pl.DataFrame:
        rows = self.results.lines.filter(Window(*span).holds_start)
        return rows if participant is None else rows.filter(participant=participant)

    def performance(self, span: tuple[datetime, datetime]) -> pl.DataFrame:
        return self.results.performance.filter(Window(*span).holds_start)

    def intervals(self, span: tuple[datetime, datetime]) -> pl.DataFrame:
        return self.results.intervals.filter(Window(*span).holds_start)

    def daily(self) -> pl.DataFrame:
        return self.results.extra.get("capacity", WORKINGS.to_frame())

    def accounts(self, year: int) -> pl.DataFrame:
        rows = self.results.performance.filter(year_of(day_of(pl.col("start"))) == year)
        return price(self.case, stack([rows], PERFORMANCE), year, self.scope).accounts

    def interval(self, start: datetime) -> tuple[Measured, Assessed]:
        case, day = self.case, Window.of_day(eastern_day(start))
        declared = declare(case.actions, case.dispatches, rules_year=case.rules_year)
        estimated = baselines(case, declared, day.day).loads
        measured = measure(case, declared, day, final=True, only=[start], baselines=estimated)
        just_then = replace(declared, pais=declared.pais.filter(start=start))
        return measured, assess(case, just_then, day, measured.totals, self.scope, final=True)

    def workings(self, start: datetime, resource: str | None) -> MegawattWorkings:
        case, (measured, assessed) = self.case, self.interval(start)
        meters = meter_routes(case).filter(resource=resource or _NO_RESOURCE)
        readings = case.readings.filter(Window.of_hour(start).holds_start).join(
            meters, on="meter", how="semi"
        )
        return MegawattWorkings.of(resource or _NO_RESOURCE, measured, assessed, loads.latest(readings))

    def provisional_months(self) -> Collection[date]:
        return ()

    def issued_lines(self) -> pl.DataFrame:
        return self.issued.lines() if self.issued else ISSUED.to_frame()

    def bills_when_issued(self, bill_month: date) -> pl.DataFrame:
        return self.issued.bills_when_issued(bill_month) if self.issued else BILLS.to_frame()
