"""The Locational Reliability Charge: what an LSE pays for its UCAP obligation (Manual 18 §9.2)."""

import polars as pl

from capsettle.rules import bill_lines
from capsettle.rules.capacity.rule import DailyAmounts, YearInputs, daily_rule, years_with_zonal_prices
from capsettle.rules.capacity.workings import to_cents
from capsettle.rules.portfolio.obligations import PEAK_LOAD_FACTORS
from capsettle.rules.steps.formatting import format_cents, format_mw, format_number, format_price
from capsettle.rules.steps.step import Row


@daily_rule(bill_lines.RELIABILITY, years=years_with_zonal_prices)
def reliability_charge(inputs: YearInputs) -> DailyAmounts:
    rows = (
        inputs.obligations.rename({"lse": "participant"})
        .with_columns(price=inputs.parameters.of_area("zonal_capacity_price"))
        .drop_nulls("price")
        .with_columns(cents=to_cents(pl.col("ucap_mw") * pl.col("price")))
    )
    return DailyAmounts(rows, _describe)


def _describe(row: Row) -> str:
    obligation = format_mw(row["ucap_mw"])
    charge = (
        f"{obligation} obligation × {format_price(row['price'])} zonal_capacity_price = "
        f"{format_cents(row['cents'])}"
    )
    if row["peak_load_mw"] is None:
        return charge
    factors = " × ".join(f"{format_number(row[name])} {name}" for name in PEAK_LOAD_FACTORS)
    return f"obligation = {format_mw(row['peak_load_mw'])} peak load × {factors} = {obligation}; {charge}"
