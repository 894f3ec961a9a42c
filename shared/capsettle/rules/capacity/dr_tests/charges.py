"""Test failure charges, on each seller's net shortfall in a zone."""

from datetime import date

import polars as pl

from capsettle.rules import bill_lines
from capsettle.rules.areas import ZONE_OF_SUB_ZONE, ZONES
from capsettle.rules.calendar import DAY, day_of, each_day, year_of, year_span
from capsettle.rules.capacity.days import HOLDING, HOLDING_DAY, with_registered
from capsettle.rules.capacity.prd import describe_zonal_price, weighted_zonal_price, with_zonal_price
from capsettle.rules.capacity.rates import (
    DEMAND_UCAP_FACTOR,
    describe_rate,
    penalty_rate,
    weighted_price,
    with_price,
)
from capsettle.rules.capacity.rule import DailyAmounts, YearInputs, daily_rule
from capsettle.rules.capacity.workings import to_cents
from capsettle.rules.case import Case
from capsettle.rules.exact import ZERO, at_least_one_watt, fraction, positive
from capsettle.rules.kinds import DEMAND, PRD, SUMMER, TEST
from capsettle.rules.parameters import Parameters, with_parameters
from capsettle.rules.portfolio.holdings import in_season
from capsettle.rules.steps.formatting import format_cents, format_mw, format_number, format_price
from capsettle.rules.steps.step import Row

# Words of a formula: for the MW that are taken off, and for a part that a winter event leaves standing.
ALREADY_DEFICIENT = "charged as a deficiency from reduced accreditation"
NOT_EXCUSED_IN_WINTER = "which a winter event does not excuse"
_ZONE = ["seller", "zone"]
_DOLLARS = positive(pl.col("shortfall_mw") * pl.col("factor") - pl.col("deficient_mw")) * pl.col("rate")


def _years_with_tests(_: Case, calls: pl.DataFrame) -> set[int]:
    return set(calls.filter(kind=TEST).select(year_of(day_of(pl.col("start"))).unique()).to_series())


@daily_rule(bill_lines.DEMAND_TEST, years=_years_with_tests)
def demand_test_charge(inputs: YearInputs) -> DailyAmounts | None:
    parameters, tested = inputs.parameters, inputs.tests.drop_nulls("reduction_mw").filter(type=DEMAND)
    if tested.is_empty():
        return None
    first, last = date(parameters.year, 6, 1), date(parameters.year, 9, 30)
    summer_days = (last - first) // DAY + 1
    summer_average = (
        inputs.commitments.filter(pl.col("day") <= last, type=DEMAND)
        .group_by(*HOLDING, "product")
        .agg(pl.col("icap_mw").sum(), weighted_price())
        .with_columns(pl.col("icap_mw") / summer_days)
    )
    products = tested.join(summer_average, on=HOLDING).filter(in_season(pl.col("day")), pl.col("icap_mw") > 0)
    products = products.with_columns(
        committed_mw=pl.col("icap_mw") * fraction(pl.col("nominated_mw"), pl.col("resource_mw"))
    ).drop_nulls("committed_mw")
    # The summer part is netted over every registration, and the rest over those not excused in winter.
    is_summer_part = pl.col("product") == SUMMER
    parts = [
        _shortfalls_by_product(tested, products).filter(is_summer_part),
        _shortfalls_by_product(tested, products.filter(~pl.col("summer_only"))).filter(~is_summer_part),
    ]
    deficient = (
        inputs.shortages.filter(pl.col("day") <= last, type=DEMAND)
        .group_by(*HOLDING, "area")
        .agg(deficient_mw=pl.col("accreditation_mw").sum() / summer_days)
    )
    rows = (
        pl.concat(parts)
        .join(_deficiency_by_zone(deficient, tested), on=_ZONE, how="left")
        .with_columns(pl.col("shortfall_mw", "deficient_mw").fill_null(ZERO) * pl.col("part"), area="zone")
    )
    days = _daily_charges(with_price(rows, parameters), parameters, DEMAND_UCAP_FACTOR.on(first).value)
    return DailyAmounts(days.filter(in_season(pl.col("day"))), _describe)


def _shortfalls_by_product(tested: pl.DataFrame, products: pl.DataFrame) -> pl.DataFrame:
    """Per seller, zone and product: the whole net shortfall, with the product's `part` and `price`."""
    commitments = products.group_by("registration", "seller").agg(pl.col("committed_mw").sum())
    zones = _net_shortfalls(tested.join(commitments, on=["registration", "seller"]))
    return (
        products.rename({"price": "clearing_price"})
        .with_columns(cleared_mw="committed_mw", ucap_mw=ZERO)
        .group_by(*_ZONE, "product")
        .agg(pl.col("committed_mw").sum(), weighted_price(), pl.col("summer_only").any())
        .with_columns(part=fraction(pl.col("committed_mw"), pl.col("committed_mw").sum().over(_ZONE)))
        .join(zones, on=_ZONE)
    )


def _deficiency_by_zone(deficient: pl.DataFrame, tested: pl.DataFrame) -> pl.DataFrame:
    """The summer's average `deficient_mw` from accreditation, which a test does not charge again (§11A(c)).

    That of a resource wider than a zone goes where its tested registrations are, by their nominated MW.
    """
    rows = deficient.with_columns(zone=pl.col("area").replace(ZONE_OF_SUB_ZONE))
    in_one_zone = pl.col("zone").is_in(ZONES)
    spread = tested.join(rows.filter(~in_one_zone).drop("zone"), on=HOLDING).with_columns(
        pl.col("deficient_mw") * fraction(pl.col("nominated_mw"), pl.col("resource_mw"))
    )
    both = pl.concat(each.select(*_ZONE, "deficient_mw") for each in (rows.filter(in_one_zone), spread))
    return both.group_by(_ZONE).sum()


@daily_rule(bill_lines.PRD_TEST, years=_years_with_tests)
def prd_test_charge(inputs: YearInputs) -> DailyAmounts | None:
    parameters, tested = inputs.parameters, inputs.tests.drop_nulls("reduction_mw").filter(type=PRD)
    if tested.is_empty():
        return None
    on_test_days = inputs.holdings.filter(type=PRD).join(tested, on="day", how="semi")
    registered = with_registered(on_test_days, inputs.case, parameters)
    provider_day = ["seller", "area", "day"]
    areas = registered.group_by(provider_day).agg(pl.col("icap_mw", "registered_mw").sum())
    part = fraction(pl.col("nominated_mw"), pl.col("registered_mw")).fill_null(ZERO)
    tested = (
        tested.join(registered.select(*HOLDING_DAY, "area"), on=HOLDING_DAY)
        .join(areas, on=provider_day)
        .with_columns(committed_mw=pl.col("icap_mw") * part)
    )
    zones = _net_shortfalls(tested)
    failing = tested.join(zones, on=_ZONE, how="semi").select(*provider_day, "zone").unique()
    promised = with_zonal_price(
        inputs.commitments.filter(type=PRD).join(failing, on=provider_day), parameters
    )
    rows = zones.join(promised.group_by(_ZONE).agg(weighted_zonal_price()), on=_ZONE)
    days = _daily_charges(
        rows.with_columns(area="zone", deficient_mw=ZERO), parameters, "forecast_pool_requirement"
    )
    return DailyAmounts(days, _describe)


def _net_shortfalls(tested: pl.DataFrame) -> pl.DataFrame:
    """A registration owes no more than it nominated: the rest of a commitment is charged as unregistered."""
    return (
        tested.with_columns(owed_mw=pl.min_horizontal("nominated_mw", "committed_mw"))
        .group_by(_ZONE)
        .agg(pl.col("owed_mw", "reduction_mw").sum())
        .with_columns(shortfall_mw=at_least_one_watt(pl.col("owed_mw") - pl.col("reduction_mw")))
        .filter(pl.col("shortfall_mw") > 0)
    )


def _daily_charges(zones: pl.DataFrame, parameters: Parameters, factor: str) -> pl.DataFrame:
    first, last = year_span(parameters.year)
    rows = with_parameters(zones, parameters, factor).rename({factor: "factor", "seller": "participant"})
    rows = rows.with_columns(penalty_rate(), factor_name=pl.lit(factor), first_day=first, last_day=last)
    return each_day(rows.with_columns(cents=to_cents(_DOLLARS)), parameters.year)


def _describe(row: Row) -> str:
    shortfall = f"{format_mw(row['owed_mw'])} owed − {format_mw(row['reduction_mw'])} average reduction"
    if row.get("part", 1) != 1:
        shortfall = f"({shortfall}) × {format_number(row['part'])} {row['product']} share"
    shortfall += f" = {format_mw(row['shortfall_mw'])}"
    if row.get("summer_only"):
        shortfall += f", {NOT_EXCUSED_IN_WINTER}"
    ucap = f"{format_mw(row['shortfall_mw'])} × {format_number(row['factor'])} {row['factor_name']}"
    if row["deficient_mw"]:
        ucap = f"max(0, {ucap} − {format_mw(row['deficient_mw'])} {ALREADY_DEFICIENT})"
    price = describe_zonal_price(row) if row["line"] == bill_lines.PRD_TEST.code else None
    return (
        f"shortfall = {shortfall}; {describe_rate(row, price)}; "
        f"{ucap} × {format_price(row['rate'])} = {format_cents(row['cents'])}"
    )
