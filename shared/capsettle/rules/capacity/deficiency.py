"""The Capacity Resource Deficiency Charge, and its like for a late transmission upgrade."""

import polars as pl

from capsettle.rules import bill_lines
from capsettle.rules.capacity.greater_of import above_performance_charges, told_amount
from capsettle.rules.capacity.rates import (
    ACCREDITATION_AT_PLAIN_PRICE,
    UPGRADE_DELAY_MULTIPLE,
    penalty_rate,
    told_price,
    told_rate,
    with_price,
)
from capsettle.rules.capacity.shortages import IS_UPGRADE, TERMS, told_shortage
from capsettle.rules.capacity.workings import Charge
from capsettle.rules.exact import ZERO
from capsettle.rules.parameters import Parameters, with_parameters
from capsettle.rules.steps.formatting import format_mw, format_price
from capsettle.rules.steps.step import Row

_KEPT = ("resource", "area", "day", "price", *TERMS)


def deficiency_charge(
    short: pl.DataFrame, parameters: Parameters, charged: pl.DataFrame, rules_year: int | None
) -> Charge:
    is_plain = ACCREDITATION_AT_PLAIN_PRICE.at(pl.col("day"), rules_year)
    plain_mw = pl.when(is_plain).then("accreditation_mw").otherwise(ZERO)
    rows = short.filter(~IS_UPGRADE).select(*_KEPT, participant="seller", plain_mw=plain_mw)
    rows = with_price(rows, parameters).with_columns(
        penalty_rate(), penalised_mw=pl.col("shortage_mw") - pl.col("plain_mw")
    )
    dollars = pl.col("penalised_mw") * pl.col("rate") + pl.col("plain_mw") * pl.col("price")
    rows = above_performance_charges(rows, dollars, charged)
    return Charge(bill_lines.DEFICIENCY, rows, _told_deficiency)


def _told_deficiency(row: Row) -> str:
    steps, parts = [told_shortage(row)], []
    if row["penalised_mw"]:
        steps.append(told_rate(row))
        parts.append(f"{format_mw(row['penalised_mw'])} × {format_price(row['rate'])}")
    if row["plain_mw"]:
        parts.append(f"{format_mw(row['plain_mw'])} of reduced accreditation × {told_price(row)}")
    return "; ".join([*steps, f"{' + '.join(parts)} = {told_amount(row)}"])


def upgrade_delay_charge(short: pl.DataFrame, parameters: Parameters, charged: pl.DataFrame) -> Charge:
    rows = with_price(short.filter(IS_UPGRADE).select(*_KEPT, participant="seller"), parameters)
    rows = with_parameters(rows, parameters, "net_cone").with_columns(
        rate=pl.max_horizontal(pl.col("price") * UPGRADE_DELAY_MULTIPLE, "net_cone")
    )
    rows = above_performance_charges(rows, pl.col("shortage_mw") * pl.col("rate"), charged)
    return Charge(bill_lines.UPGRADE_DELAY, rows, _told_delay)


def _told_delay(row: Row) -> str:
    return (
        f"{told_shortage(row)}; rate = the greater of {UPGRADE_DELAY_MULTIPLE} × {told_price(row)} and "
        f"{format_price(row['net_cone'])} net_cone = {format_price(row['rate'])}; "
        f"{format_mw(row['shortage_mw'])} × {format_price(row['rate'])} = {told_amount(row)}"
    )
