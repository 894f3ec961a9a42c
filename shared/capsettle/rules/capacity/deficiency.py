"""The Daily RPM Commitment Shortage, which is committed UCAP less the seller's position (Manual 18 §8.2).

It is charged as the Capacity Resource Deficiency Charge or, for a late transmission upgrade, a delay charge.
"""

import polars as pl

from capsettle.rules import bill_lines
from capsettle.rules.calendar import each_day, year_span
from capsettle.rules.capacity.days import HOLDING_DAY, with_registered
from capsettle.rules.capacity.greater_of import above_performance_charges, describe_amount
from capsettle.rules.capacity.rates import (
    ACCREDITATION_AT_PLAIN_PRICE,
    DEMAND_UCAP_FACTOR,
    UPGRADE_DELAY_MULTIPLE,
    describe_price,
    describe_rate,
    penalty_rate,
    with_price,
)
from capsettle.rules.capacity.rule import (
    DailyAmounts,
    YearInputs,
    daily_rule,
    years_in_force,
    years_with_priced_commitments,
)
from capsettle.rules.case import Case
from capsettle.rules.exact import ZERO, at_least_one_watt, positive
from capsettle.rules.kinds import DEMAND, EFFICIENCY, PRD, TRANSMISSION_UPGRADE
from capsettle.rules.parameters import Parameters, with_parameters
from capsettle.rules.steps.formatting import format_mw, format_number, format_price
from capsettle.rules.steps.step import Row

_IS_UPGRADE = pl.col("type") == TRANSMISSION_UPGRADE
_POOL_REQUIREMENT = "forecast_pool_requirement"
# The words with which a formula says where a derived position's MW come from.
REGISTERED = "registered"
REGISTERED_FOR_SUMMER = "registered (the summer total, which is less than the winter's)"
APPROVED = "approved"
_TERMS = ("ucap_mw", "position_mw", "shortage_mw", "basis_mw", "basis", "factor", "factor_name")
_COLUMNS = ("resource", "area", "day", "price", *_TERMS)


def shortages(case: Case, parameters: Parameters, holdings: pl.DataFrame) -> pl.DataFrame:
    """The holdings that are short, with `_TERMS` and `accreditation_mw`: the part due to lower accreditation.

    A day whose position is neither given nor derivable is left out.
    """
    positions = each_day(case.positions, parameters.year).rename({"ucap_mw": "position_mw"})
    rows = holdings.filter(pl.col("ucap_mw") > 0, pl.col("type") != PRD).join(
        positions, on=HOLDING_DAY, how="left"
    )
    given = rows.drop_nulls("position_mw").with_columns(
        accreditation_mw=pl.when(pl.col("cause") == "accreditation").then("ucap_mw").otherwise(ZERO)
    )
    derivable = rows.filter(pl.col("position_mw").is_null(), pl.col("price").is_not_null())
    upgrades = derivable.filter(_IS_UPGRADE).with_columns(
        position_mw=pl.when(pl.col("day") >= pl.col("in_service")).then("ucap_mw").otherwise(ZERO),
        accreditation_mw=ZERO,
    )
    demand = _from_registrations(derivable.filter(type=DEMAND), case, parameters)
    efficiency = _from_approval(derivable.filter(type=EFFICIENCY), parameters)
    return (
        pl.concat([given, upgrades, demand, efficiency], how="diagonal")
        .with_columns(shortage_mw=at_least_one_watt(pl.col("ucap_mw") - pl.col("position_mw")))
        .filter(pl.col("shortage_mw") > 0)
        .with_columns(accreditation_mw=pl.min_horizontal("accreditation_mw", "shortage_mw"))
    )


def _from_registrations(holdings: pl.DataFrame, case: Case, parameters: Parameters) -> pl.DataFrame:
    name = DEMAND_UCAP_FACTOR.on(year_span(parameters.year)[0]).value
    rated = holdings.with_columns(factor=parameters.of_area(name), factor_name=pl.lit(name)).drop_nulls(
        "factor"
    )
    # The rating causes whatever would still be short with every committed MW registered.
    lost_to_rating = positive(pl.col("ucap_mw") - pl.col("icap_mw") * pl.col("factor"))
    return with_registered(rated, case, parameters).with_columns(
        basis_mw="registered_mw",
        basis=pl.when("by_summer_total").then(pl.lit(REGISTERED_FOR_SUMMER)).otherwise(pl.lit(REGISTERED)),
        position_mw=pl.col("registered_mw") * pl.col("factor"),
        accreditation_mw=pl.when(pl.col("icap_mw") > 0).then(lost_to_rating).otherwise(ZERO),
    )


def _from_approval(holdings: pl.DataFrame, parameters: Parameters) -> pl.DataFrame:
    """Energy efficiency's position is its approved MW, as UCAP (Manual 18 §8.2.3)."""
    return (
        holdings.with_columns(
            basis_mw=pl.col("share") * pl.col("approved_mw"),
            basis=pl.lit(APPROVED),
            factor=parameters.of_area(_POOL_REQUIREMENT),
            factor_name=pl.lit(_POOL_REQUIREMENT),
        )
        .with_columns(position_mw=pl.col("basis_mw") * pl.col("factor"), accreditation_mw=ZERO)
        .drop_nulls("position_mw")
    )


def _describe_shortage(row: Row) -> str:
    position = f"{format_mw(row['position_mw'])} position"
    if row["factor"] is not None:
        position = (
            f"{format_mw(row['basis_mw'])} {row['basis']} × "
            f"{format_number(row['factor'])} {row['factor_name']}"
        )
    return f"shortage = {format_mw(row['ucap_mw'])} committed − {position} = {format_mw(row['shortage_mw'])}"


def _years_with_positions(case: Case, calls: pl.DataFrame) -> set[int]:
    """A priced commitment can have a position without a row of its own."""
    return years_in_force(case.positions) | years_with_priced_commitments(case, calls)


@daily_rule(bill_lines.DEFICIENCY, years=_years_with_positions)
def deficiency_charge(inputs: YearInputs) -> DailyAmounts:
    is_plain = ACCREDITATION_AT_PLAIN_PRICE.at(pl.col("day"), inputs.case.rules_year)
    plain_mw = pl.when(is_plain).then("accreditation_mw").otherwise(ZERO)
    rows = inputs.shortages.filter(~_IS_UPGRADE).select(*_COLUMNS, participant="seller", plain_mw=plain_mw)
    rows = with_price(rows, inputs.parameters).with_columns(
        penalty_rate(), penalised_mw=pl.col("shortage_mw") - pl.col("plain_mw")
    )
    dollars = pl.col("penalised_mw") * pl.col("rate") + pl.col("plain_mw") * pl.col("price")
    rows = above_performance_charges(rows, dollars, inputs.performance_charges)
    return DailyAmounts(rows, _describe_deficiency)


def _describe_deficiency(row: Row) -> str:
    steps, parts = [_describe_shortage(row)], []
    if row["penalised_mw"]:
        steps.append(describe_rate(row))
        parts.append(f"{format_mw(row['penalised_mw'])} × {format_price(row['rate'])}")
    if row["plain_mw"]:
        parts.append(f"{format_mw(row['plain_mw'])} of reduced accreditation × {describe_price(row)}")
    return "; ".join([*steps, f"{' + '.join(parts)} = {describe_amount(row)}"])


@daily_rule(bill_lines.UPGRADE_DELAY, years=_years_with_positions)
def upgrade_delay_charge(inputs: YearInputs) -> DailyAmounts:
    rows = with_price(
        inputs.shortages.filter(_IS_UPGRADE).select(*_COLUMNS, participant="seller"), inputs.parameters
    )
    rows = with_parameters(rows, inputs.parameters, "net_cone").with_columns(
        rate=pl.max_horizontal(pl.col("price") * UPGRADE_DELAY_MULTIPLE, "net_cone")
    )
    rows = above_performance_charges(rows, pl.col("shortage_mw") * pl.col("rate"), inputs.performance_charges)
    return DailyAmounts(rows, _describe_delay)


def _describe_delay(row: Row) -> str:
    return (
        f"{_describe_shortage(row)}; "
        f"rate = the greater of {UPGRADE_DELAY_MULTIPLE} × {describe_price(row)} and "
        f"{format_price(row['net_cone'])} net_cone = {format_price(row['rate'])}; "
        f"{format_mw(row['shortage_mw'])} × {format_price(row['rate'])} = {describe_amount(row)}"
    )
