"""The Generation Resource Rating Test Failure Charge (Manual 18 §8.3, §8.5, §9.1.5)."""

from datetime import date

import polars as pl

from capsettle.rules import bill_lines
from capsettle.rules.calendar import days_in_year, each_day, year_of, year_span
from capsettle.rules.capacity.days import HOLDING, HOLDING_DAY
from capsettle.rules.capacity.greater_of import above_performance_charges, describe_amount
from capsettle.rules.capacity.rates import (
    describe_price,
    describe_rate,
    penalty_rate,
    weighted_price,
    with_price,
)
from capsettle.rules.capacity.rule import DailyAmounts, YearInputs, daily_rule
from capsettle.rules.case import Case
from capsettle.rules.exact import ZERO, at_least_one_watt, fraction, positive
from capsettle.rules.kinds import SUMMER
from capsettle.rules.steps.formatting import format_mw, format_number, format_price
from capsettle.rules.steps.step import Row
from capsettle.rules.tariff import WINTER_TEST_FIRST_MONTH

# What a formula adds on a day when the seller has no row, or its rows give another price than the year's.
OVER_THE_YEAR = "over the whole year"
_TERMS = (
    *("season", "owed_mw", "achieved_mw", "part", "deficient_mw", "shortfall_mw", "ucap_factor"),
    "differs_from_year",
)


def _years_with_rating_tests(case: Case, _: pl.DataFrame) -> set[int]:
    return set(case.rating_tests.select(year_of(pl.col("day")).unique()).to_series())


@daily_rule(bill_lines.RATING_TEST, years=_years_with_rating_tests)
def rating_test_charge(inputs: YearInputs) -> DailyAmounts:
    year = inputs.parameters.year
    tests = inputs.case.rating_tests.filter(year_of(pl.col("day")) == year)
    all_ucap = pl.col("ucap_mw") + pl.col("frr_ucap_mw")
    as_icap = fraction(all_ucap, pl.col("ucap_factor"))
    days = inputs.holdings.join(tests.group_by("resource").agg(pl.col("ucap_factor").first()), on="resource")
    days = days.with_columns(icap_mw=pl.min_horizontal(as_icap, "owned_mw")).with_columns(
        rpm_mw=pl.col("icap_mw") * fraction(pl.col("ucap_mw"), all_ucap)
    )

    # The summer's shortfall lasts all year, unless from December the winter's is greater.
    applies = (pl.col("season") == SUMMER) | (pl.col("day") >= date(year, WINTER_TEST_FIRST_MONTH, 1))
    worst = (
        _every_day_of_year(days, inputs.commitments, year)
        .join(_season_shortfalls(tests, days, year), on=HOLDING)
        .filter(applies)
        .sort("unit_shortfall_mw", "season")
        .unique(HOLDING_DAY, keep="last")
    )
    # MW that pay the deficiency charge are not charged again, except those that `owned_mw` already left out.
    derated = inputs.shortages.select(
        *HOLDING_DAY, derated_mw=pl.col("shortage_mw") - pl.col("accreditation_mw")
    )
    deficient = fraction(pl.col("derated_mw"), pl.col("ucap_factor")) - (as_icap - pl.col("icap_mw"))
    rows = (
        worst.join(derated, on=HOLDING_DAY, how="left")
        .with_columns(deficient_mw=positive(deficient).fill_null(ZERO))
        .with_columns(
            shortfall_mw=at_least_one_watt(
                pl.col("unit_shortfall_mw") * pl.col("part") - pl.col("deficient_mw")
            )
        )
        .filter(pl.col("shortfall_mw") > 0)
        .select("resource", "area", "day", "price", *_TERMS, participant="seller")
    )
    dollars = pl.col("shortfall_mw") * pl.col("ucap_factor") * pl.col("rate")
    rows = above_performance_charges(
        with_price(rows, inputs.parameters).with_columns(penalty_rate()), dollars, inputs.performance_charges
    )
    return DailyAmounts(rows, _describe)


def _every_day_of_year(days: pl.DataFrame, commitments: pl.DataFrame, year: int) -> pl.DataFrame:
    """Each holding on every day of the year, with its `price` weighted over the year.

    A seller's part of the shortfall is by its average commitment over the year. So it is charged all year,
    even on days when the seller has no row. Otherwise a unit that changed hands would pay less.
    """
    first, last = year_span(year)
    holdings = days.select(*HOLDING, "area", "ucap_factor").unique()
    prices = commitments.join(holdings, on=HOLDING, how="semi").group_by(HOLDING).agg(weighted_price())
    own = days.select(*HOLDING_DAY, "ucap_mw", "frr_ucap_mw", "icap_mw", day_price="price")
    return (
        each_day(holdings.join(prices, on=HOLDING).with_columns(first_day=first, last_day=last), year)
        .join(own, on=HOLDING_DAY, how="left")
        .with_columns(
            differs_from_year=pl.col("icap_mw").is_null() | pl.col("day_price").ne_missing(pl.col("price"))
        )
    )


def _season_shortfalls(tests: pl.DataFrame, days: pl.DataFrame, year: int) -> pl.DataFrame:
    """Per resource, season and seller: the unit's ICAP shortfall, and the seller's `part` of it."""
    best = tests.group_by("resource", "season").agg(
        pl.col("rating_mw").max(), achieved_mw=(pl.col("tested_mw") + pl.col("outage_mw").fill_null(0)).max()
    )
    summer_rating = pl.col("rating_mw").filter(pl.col("season") == SUMMER).max().over("resource")
    sellers = days.group_by(HOLDING).agg(pl.col("rpm_mw").sum(), average_mw=pl.col("icap_mw").sum())
    sellers = sellers.with_columns(fraction(pl.col("average_mw", "rpm_mw"), days_in_year(pl.lit(year))))
    # Where only some owners' commitments are known, scale the unit's test down to their share.
    known = days.group_by("resource", "day").agg(pl.col("share").sum()).group_by("resource").max()
    unit_mw = pl.col("average_mw").sum().over("resource", "season")
    return (
        best.with_columns(rating_mw=pl.min_horizontal("rating_mw", summer_rating))
        .join(known, on="resource")
        .with_columns(pl.col("rating_mw", "achieved_mw") * pl.col("share"))
        .join(sellers, on="resource")
        .with_columns(owed_mw=pl.min_horizontal(unit_mw, "rating_mw"))
        .select(
            *HOLDING,
            "season",
            "owed_mw",
            "achieved_mw",
            unit_shortfall_mw=pl.col("owed_mw") - pl.col("achieved_mw"),
            part=fraction(pl.col("rpm_mw"), unit_mw).fill_null(ZERO),
        )
    )


def _describe(row: Row) -> str:
    shortfall = (
        f"({format_mw(row['owed_mw'])} ICAP committed − "
        f"{format_mw(row['achieved_mw'])} in the {row['season']} test)"
    )
    if row["part"] != 1:
        shortfall += f" × {format_number(row['part'])} share"
    if row["deficient_mw"]:
        shortfall += f" − {format_mw(row['deficient_mw'])} charged as a deficiency"
    price = f"{describe_price(row)} {OVER_THE_YEAR}" if row["differs_from_year"] else None
    return (
        f"shortfall = {shortfall} = {format_mw(row['shortfall_mw'])}; {describe_rate(row, price)}; "
        f"{format_mw(row['shortfall_mw'])} × "
        f"{format_number(row['ucap_factor'])} ucap_factor × {format_price(row['rate'])} = "
        f"{describe_amount(row)}"
    )
