"""The prices and penalty rates of the daily charges, in dollars per MW-day (Manual 18 §9.1)."""

from datetime import date
from decimal import Decimal

import polars as pl

from capsettle.rules.exact import EXACT, fraction
from capsettle.rules.parameters import Parameters
from capsettle.rules.steps.formatting import format_price
from capsettle.rules.steps.step import Row
from capsettle.rules.tariff import ALWAYS, Dated, Period

PENALTY_SHARE = Decimal("0.2")
LEAST_PENALTY = 20
UPGRADE_DELAY_MULTIPLE = Decimal("1.2")

ACCREDITATION_AT_PLAIN_PRICE = Dated(
    Period(ALWAYS, False, "Attachment DD §8.2"), Period(date(2026, 6, 1), True, "Attachment DD §8.2")
)
DEMAND_UCAP_FACTOR = Dated(
    Period(ALWAYS, "forecast_pool_requirement", "Manual 18 §4.3.8"),
    Period(date(2025, 6, 1), "elcc_rating", "Attachment DD §11A(c)"),
)


def weighted_price() -> pl.Expr:
    """Over a group of commitment rows, by cleared MW. A row without a price did not clear, so is left out."""
    weight = pl.when(pl.col("clearing_price").is_not_null()).then(pl.coalesce("cleared_mw", "ucap_mw"))
    return fraction((weight * pl.col("clearing_price")).sum(), weight.sum()).alias("price")


def with_price(rows: pl.DataFrame, parameters: Parameters) -> pl.DataFrame:
    """Where the seller's own `price` is blank or zero, the area's stands in, and `area_priced` says so."""
    area_priced = pl.col("price").fill_null(0) == 0
    parameters.require("clearing_price", rows.filter(area_priced)["area"].unique())
    return rows.with_columns(
        area_priced=area_priced,
        price=pl.when(area_priced).then(parameters.of_area("clearing_price")).otherwise("price"),
    )


def penalty_rate() -> pl.Expr:
    """The Daily Deficiency Rate, which the test and PRD charges also use."""
    price = pl.col("price")
    return (price + pl.max_horizontal(price * PENALTY_SHARE, pl.lit(LEAST_PENALTY, EXACT))).alias("rate")


def describe_price(row: Row) -> str:
    whose = f"{row['area']}'s" if row.get("area_priced") else "weighted"
    return f"{format_price(row['price'])} {whose} clearing_price"


def describe_rate(row: Row, price: str | None = None) -> str:
    penalty = f"the greater of {PENALTY_SHARE:.0%} and ${LEAST_PENALTY}"
    return f"rate = {price or describe_price(row)} + {penalty} = {format_price(row['rate'])}"
