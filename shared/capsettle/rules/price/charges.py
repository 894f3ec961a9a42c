"""Non-Performance and Non-Curtailment Charges, before the stop-loss (Attachment DD §10A(e), §10B(b))."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.assess.base_capacity import base_part_step, base_revenues
from capsettle.rules.calendar import INTERVALS_PER_HOUR, days_in_year, year_span
from capsettle.rules.case import Case
from capsettle.rules.exact import EXACT, ONE, ZERO, whole_cents
from capsettle.rules.kinds import NON_PAI, PAI
from capsettle.rules.parameters import Parameters
from capsettle.rules.price.frr import financial_steps, with_financial_parts
from capsettle.rules.steps.step import (
    ROUNDED,
    Row,
    Step,
    cite_parameter,
    make_step,
)

CENTS_PER_DOLLAR = 100
_FACTOR_OF_KIND = {PAI: tariff.NON_PERFORMANCE_FACTOR, NON_PAI: tariff.NON_CURTAILMENT_FACTOR}


def _rate_cents(price: pl.Expr, year: int) -> pl.Expr:
    """Per MW and interval, from a price per MW-day."""
    yearly_cents = price * days_in_year(pl.lit(year)) * CENTS_PER_DOLLAR
    return whole_cents(yearly_cents / (tariff.EXPECTED_PAI_HOURS_PER_YEAR * INTERVALS_PER_HOUR)).cast(EXACT)


def charge_rate_cents(parameters: Parameters) -> pl.Expr:
    """Per MW and interval, for each row's `area`."""
    from_net_cone = _rate_cents(parameters.of_area("net_cone"), parameters.year)
    return pl.coalesce(parameters.of_area("charge_rate") * CENTS_PER_DOLLAR, from_net_cone)


def _rate_steps(row: Row, parameters: Parameters) -> Iterator[Step]:
    first, last = year_span(parameters.year)
    terms = row | {"days": (last - first).days + 1, "net_cone": parameters.find("net_cone", row["area"])}
    per_interval = (
        f"× {{days:days in the year}} / {tariff.EXPECTED_PAI_HOURS_PER_YEAR} / {INTERVALS_PER_HOUR}"
    )
    reference = "Attachment DD §10A(e)"
    if given := cite_parameter(parameters, "charge_rate", row["area"]):
        yield make_step(terms, "Rate", "rate_cents", "", reference, "Given as a parameter.", given)
    elif net_cone := cite_parameter(parameters, "net_cone", row["area"]):
        template = f"{{net_cone:Net CONE}} {per_interval}"
        yield make_step(terms, "Rate", "rate_cents", template, reference, ROUNDED, net_cone)
    if _has_base_rate(row):
        yield base_part_step(row)
        template = f"{{base_price:weighted clearing price}} {per_interval}"
        yield make_step(terms, "Base rate", "base_rate_cents", template, reference, ROUNDED)


def _has_base_rate(row: Row) -> bool:
    return bool(row["base_part"]) and row.get("base_rate_cents") is not None


def with_uncapped_charges(performance: pl.DataFrame, case: Case, parameters: Parameters) -> pl.DataFrame:
    """Add `rate_cents`, `factor`, `uncapped_cents` and Base Capacity's part of it, `base_uncapped_cents`."""
    first_day, _ = year_span(parameters.year)
    factors = {kind: rule.on(first_day, case.rules_year).value for kind, rule in _FACTOR_OF_KIND.items()}
    rates = performance.select(pl.col("area").unique()).with_columns(rate_cents=charge_rate_cents(parameters))
    rows = (
        with_financial_parts(performance)
        .join(rates, on="area")
        .with_columns(
            factor=pl.coalesce(
                *(pl.when(kind=kind).then(pl.lit(one, EXACT)) for kind, one in factors.items()), ZERO
            )
        )
    )
    charged_mw, base_part = pl.col("financial_shortfall_mw") * pl.col("factor"), pl.col("base_part")
    owing = rows.filter(pl.col("rate_cents").is_null()).filter(charged_mw > 0, base_part < 1)
    parameters.require("net_cone", owing["area"].unique())

    base_cents = pl.lit(0, pl.Int64)
    if (rows["base_part"] > 0).any():
        rows = rows.join(base_revenues(case, parameters.year), on=["resource", "seller"], how="left")
        rows = rows.with_columns(base_rate_cents=_rate_cents(pl.col("base_price"), parameters.year))
        base_cents = whole_cents(charged_mw * base_part * pl.col("base_rate_cents")).fill_null(0)
        charged_mw *= ONE - base_part
    cents = whole_cents(charged_mw * pl.col("rate_cents")).fill_null(0)
    return rows.with_columns(uncapped_cents=cents + base_cents, base_uncapped_cents=base_cents)


def uncapped_charge_steps(row: Row, case: Case, parameters: Parameters) -> Iterator[Step]:
    """Where nothing is owed the stop-loss has no part, and the last step is the charge itself."""
    yield from financial_steps(row, "shortfall")
    yield from _rate_steps(row, parameters)
    rate = "{rate_cents}"
    if _has_base_rate(row):
        rate = "((1 − {base_part}) × {rate_cents} + {base_part} × {base_rate_cents})"
    template = f"{{financial_shortfall_mw:shortfall}} × {rate}"
    if row["factor"] != 1:
        template += " × {factor}"
    reference = _FACTOR_OF_KIND[row["kind"]].on(year_span(parameters.year)[0], case.rules_year).reference
    if row["uncapped_cents"] > 0:
        yield make_step(row, "Before the stop-loss", "uncapped_cents", template, reference, ROUNDED)
    else:
        yield make_step(row, "Charge", "charge_cents", template, reference)
