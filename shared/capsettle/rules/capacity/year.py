"""Every daily charge and credit of one Delivery Year. Each is calculated only where its inputs are given."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date

import polars as pl

from capsettle.rules.bill_lines import PERFORMANCE_CHARGE_LINES, SHORTAGE_LINES, UCAP_SHORTAGE_LINES
from capsettle.rules.calendar import (
    DAY,
    EASTERN_ZONE,
    INSTANT,
    day_of,
    in_force,
    month_of,
    year_name,
    year_of,
)
from capsettle.rules.capacity import prd
from capsettle.rules.capacity.allocation import allocations
from capsettle.rules.capacity.days import daily_commitments, daily_holdings
from capsettle.rules.capacity.deficiency import shortages
from capsettle.rules.capacity.dr_tests.outcomes import TESTS, outcomes
from capsettle.rules.capacity.rule import DAILY_RULES, YearInputs
from capsettle.rules.capacity.workings import SHORTAGES, WORKINGS, DailyLine
from capsettle.rules.case import Case, Scope
from capsettle.rules.kinds import CAPACITY
from capsettle.rules.parameters import Parameters
from capsettle.rules.portfolio.obligations import daily_obligations
from capsettle.rules.price.pricing import LINES

_RULES = DAILY_RULES.load()


@dataclass(frozen=True)
class CapacityYear:
    """Frames that follow `WORKINGS` and `TESTS`."""

    workings: pl.DataFrame
    tests: pl.DataFrame

    def tables(self) -> dict[str, pl.DataFrame]:
        """By the names of their result files."""
        return {"capacity": self.workings, "tests": self.tests}

    def shortages(self) -> pl.DataFrame:
        """`SHORTAGES`: each unbroken run of days on which a commitment is not covered."""
        key = ["participant", "line", "subject"]
        begins = (pl.col("first_day") - pl.col("last_day").shift().over(key) != DAY).fill_null(True)
        return (
            self.workings.filter(pl.col("line").is_in(SHORTAGE_LINES))
            .with_columns(subject=pl.coalesce("resource", "area"))
            .sort(*key, "first_day")
            .group_by(*key, run=begins.cum_sum(), maintain_order=True)
            .agg(pl.col("first_day").min(), pl.col("last_day").max(), pl.col("amount_cents").sum())
            .select(SHORTAGES.names())
        )

    def has_shortage_on(self, days: Iterable[date]) -> bool:
        """Only a day with a shortage has daily charges that depend on its performance charges."""
        short = self.workings.filter(pl.col("line").is_in(UCAP_SHORTAGE_LINES))
        return any(short.filter(in_force(day)).height for day in days)

    def lines(self) -> pl.DataFrame:
        """`LINES`: each month's total, which starts when the month does."""
        start = month_of(pl.col("first_day")).cast(pl.Datetime("us")).dt.replace_time_zone(EASTERN_ZONE)
        return (
            self.workings.group_by("participant", "resource", "line", start=start.cast(INSTANT))
            .agg(pl.col("amount_cents").sum())
            .filter(pl.col("amount_cents") > 0)
            .with_columns(kind=pl.lit(CAPACITY))
            .select(LINES.names())
        )


def capacity_years(case: Case, calls: pl.DataFrame) -> list[int]:
    """The Delivery Years for which any of these charges has inputs."""
    sources = {rule.years for rule in _RULES.values()}
    return sorted({year for years in sources for year in years(case, calls)})


def performance_charges(performance_lines: pl.DataFrame) -> pl.DataFrame:
    """`PERFORMANCE_CHARGES`, from the `LINES` of intervals."""
    return (
        performance_lines.filter(pl.col("line").is_in(PERFORMANCE_CHARGE_LINES))
        .group_by("resource", "participant", day=day_of(pl.col("start")))
        .agg(charged_cents=pl.col("amount_cents").sum())
    )


def _require_days_within(charge: DailyLine, year: int) -> None:
    """Each rule runs once for each year, so a day that belongs to another year would be billed twice."""
    outside = charge.rows.filter(year_of(pl.col("day")) != year)
    if not outside.is_empty():
        raise ValueError(
            f"the rule for {charge.line.code} gave {outside['day'][0]} in Delivery Year {year_name(year)}; "
            "cut its inputs to the year with calendar.each_day"
        )


def capacity_year(
    case: Case, year: int, scope: Scope, charged: pl.DataFrame, calls: pl.DataFrame
) -> CapacityYear:
    """`charged` follows `PERFORMANCE_CHARGES`, and `calls` follows `CALLS`; other years' rows are ignored."""
    parameters = Parameters(case.parameters, year)
    commitments = daily_commitments(case, year)
    holdings = daily_holdings(case, commitments)
    calls_of_year = calls.filter(year_of(day_of(pl.col("start"))) == year)
    inputs = YearInputs(
        case=case,
        parameters=parameters,
        commitments=commitments,
        holdings=holdings,
        shortages=shortages(case, parameters, holdings),
        tests=outcomes(case, parameters, commitments, holdings, calls_of_year),
        prd_providers=prd.provider_days(case, parameters, commitments, holdings),
        obligations=daily_obligations(case, parameters, scope),
        performance_charges=charged,
    )
    charges = [
        DailyLine(line, *amounts) for line, rule in _RULES.items() if (amounts := rule.calculate(inputs))
    ]
    for charge in charges:
        _require_days_within(charge, year)
    if scope == "market":
        charges += allocations(pl.concat(charge.daily() for charge in charges), inputs.obligations)
    workings = [charge.workings() for charge in charges if charge.rows.height]
    return CapacityYear(pl.concat([WORKINGS.to_frame(), *workings]), inputs.tests.select(TESTS.names()))
