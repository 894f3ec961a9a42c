"""The PRD Credit, and the charge for registering less than is committed (RAA Schedule 6.1 §G, §I)."""

import polars as pl

from capsettle.rules import bill_lines
from capsettle.rules.capacity.days import with_registered
from capsettle.rules.capacity.rates import describe_rate, penalty_rate
from capsettle.rules.capacity.rule import DailyAmounts, YearInputs, daily_rule, years_with_zonal_prices
from capsettle.rules.capacity.workings import to_cents
from capsettle.rules.case import Case
from capsettle.rules.exact import ZERO, at_least_one_watt, fraction
from capsettle.rules.parameters import Parameters, with_parameters
from capsettle.rules.portfolio.nomination import IS_PRD
from capsettle.rules.steps.formatting import format_cents, format_mw, format_number, format_price
from capsettle.rules.steps.step import Row

_PROVIDER_DAY = ["seller", "area", "day"]
_POOL_REQUIREMENT = "forecast_pool_requirement"


def with_zonal_price(commitments: pl.DataFrame, parameters: Parameters) -> pl.DataFrame:
    """PRD commitment rows, with the `price` of their auction."""
    is_third = pl.col("auction") == "third_incremental"
    parameters.require("third_auction_price", commitments.filter(is_third)["area"].unique())
    parameters.require("zonal_capacity_price", commitments["area"].unique())
    third, final = map(parameters.of_area, ("third_auction_price", "zonal_capacity_price"))
    return commitments.with_columns(price=pl.when(is_third).then(third).otherwise(final))


def weighted_zonal_price() -> pl.Expr:
    """The Weighted Final Zonal Capacity Price of a group of such rows."""
    return fraction((pl.col("icap_mw") * pl.col("price")).sum(), pl.col("icap_mw").sum()).alias("price")


def describe_zonal_price(row: Row) -> str:
    return f"{format_price(row['price'])} weighted zonal_capacity_price"


def provider_days(
    case: Case, parameters: Parameters, commitments: pl.DataFrame, holdings: pl.DataFrame
) -> pl.DataFrame:
    """Per provider, area and day, where the area has a price: `icap_mw`, `registered_mw` and `price`."""
    is_priced = parameters.of_area("zonal_capacity_price").is_not_null()
    registered = with_registered(holdings.filter(IS_PRD).filter(is_priced), case, parameters)
    return (
        with_zonal_price(commitments.filter(IS_PRD).filter(is_priced), parameters)
        .group_by(_PROVIDER_DAY)
        .agg(pl.col("icap_mw").sum(), weighted_zonal_price())
        .filter(pl.col("icap_mw") > ZERO)
        .join(registered.group_by(_PROVIDER_DAY).agg(pl.col("registered_mw").sum()), on=_PROVIDER_DAY)
        .rename({"seller": "participant"})
    )


@daily_rule(bill_lines.PRD_CREDIT, years=years_with_zonal_prices)
def prd_credit(inputs: YearInputs) -> DailyAmounts:
    """Paid on the whole commitment as long as anything is registered, however little that nominates."""
    rows = with_parameters(
        inputs.prd_providers.filter(pl.col("registered_mw") > 0),
        inputs.parameters,
        "zonal_scaling_factor",
        _POOL_REQUIREMENT,
    )
    dollars = pl.col("icap_mw") * pl.col("zonal_scaling_factor") * pl.col(_POOL_REQUIREMENT) * pl.col("price")
    rows = rows.drop("registered_mw").with_columns(cents=to_cents(dollars))
    return DailyAmounts(rows, _describe_credit)


def _describe_credit(row: Row) -> str:
    return (
        f"{format_mw(row['icap_mw'])} committed × "
        f"{format_number(row['zonal_scaling_factor'])} zonal_scaling_factor × "
        f"{format_number(row[_POOL_REQUIREMENT])} {_POOL_REQUIREMENT} × {describe_zonal_price(row)} = "
        f"{format_cents(row['cents'])}"
    )


@daily_rule(bill_lines.PRD_COMPLIANCE, years=years_with_zonal_prices)
def compliance_charge(inputs: YearInputs) -> DailyAmounts:
    short = inputs.prd_providers.with_columns(
        penalty_rate(), shortfall_mw=at_least_one_watt(pl.col("icap_mw") - pl.col("registered_mw"))
    ).filter(pl.col("shortfall_mw") > 0)
    rows = with_parameters(short, inputs.parameters, _POOL_REQUIREMENT).with_columns(
        cents=to_cents(pl.col("shortfall_mw") * pl.col(_POOL_REQUIREMENT) * pl.col("rate"))
    )
    return DailyAmounts(rows, _describe_compliance)


def _describe_compliance(row: Row) -> str:
    shortfall = format_mw(row["shortfall_mw"])
    return (
        f"shortfall = {format_mw(row['icap_mw'])} committed − "
        f"{format_mw(row['registered_mw'])} registered = {shortfall}; "
        f"{describe_rate(row, describe_zonal_price(row))}; "
        f"{shortfall} × {format_number(row[_POOL_REQUIREMENT])} {_POOL_REQUIREMENT} × "
        f"{format_price(row['rate'])} = "
        f"{format_cents(row['cents'])}"
    )
