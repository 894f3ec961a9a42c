"""From a shortfall to its charge, through the rate and the stop-loss."""

from collections.abc import Iterator

import polars as pl

from capsettle.rules import tariff
from capsettle.rules.calendar import day_of, month_of, year_span
from capsettle.rules.case import Case
from capsettle.rules.kinds import NON_PAI, PAI
from capsettle.rules.parameters import Parameters
from capsettle.rules.price.stop_loss import ACCOUNT, limit_terms
from capsettle.rules.steps.step import (
    ROUNDED,
    Row,
    Step,
    cite_parameter,
    make_step,
    sum_step,
)

_RATE, _BASE = "Attachment DD §10A(e)", "Manual 18 §8.4A"
_FACTORS = {PAI: tariff.NON_PERFORMANCE_FACTOR, NON_PAI: tariff.NON_CURTAILMENT_FACTOR}


def financial_steps(row: Row, side: str) -> Iterator[Step]:
    """`side` is `shortfall` or `bonus`."""
    if row["physical_part"]:
        template = f"{{{side}_mw}} × (1 − {{physical_part:part under FRR's physical option}})"
        name = f"{side.capitalize()} settled in money"
        yield make_step(row, name, f"financial_{side}_mw", template, "RAA Schedule 8.1 §G")


def charge_steps(row: Row, claims: pl.DataFrame, case: Case, parameters: Parameters) -> Iterator[Step]:
    """`claims` are this row's on its stop-loss accounts."""
    first, last = year_span(parameters.year)
    row = row | {"days": (last - first).days + 1}
    reference = _FACTORS[row["kind"]].on(first, case.rules_year).reference
    yield from financial_steps(row, "shortfall")
    yield from _rates(row, parameters)
    template = "{financial_shortfall_mw:shortfall} × {rate_cents}"
    if row["base_part"] and row.get("base_rate_cents") is not None:
        rates = "((1 − {base_part}) × {rate_cents} + {base_part} × {base_rate_cents})"
        template = f"{{financial_shortfall_mw:shortfall}} × {rates}"
    template += " × {factor}" if row["factor"] != 1 else ""
    if claims.is_empty():
        yield make_step(row, "Charge", "charge_cents", template, reference)
        return
    yield make_step(row, "Before the stop-loss", "uncapped_cents", template, reference, ROUNDED)

    stop_loss = tariff.STOP_LOSS_PRICE.on(first, case.rules_year).reference
    for claim in claims.sort("account", descending=True).to_dicts():
        is_base = claim["account"].startswith("base:")
        if is_base:
            note = "The year's revenue from the Base Capacity commitment."
            yield make_step(claim, "Stop-loss of Base Capacity", "limit_cents", "", _BASE, note)
        else:
            yield from _limit(claim, claims.filter(account=claim["account"]), case, parameters, stop_loss)
        template = (
            "min({uncapped_cents:before the stop-loss},"
            " max(0, {limit_cents:stop-loss} − {used_cents:charged earlier this Delivery Year}))"
        )
        product = " on Base Capacity" if is_base else " on Capacity Performance"
        yield make_step(claim, "Charge" + product * (claims.height > 1), "charge_cents", template, stop_loss)
    if claims.height > 1:
        yield sum_step(row, "Charge", "charge_cents", claims["charge_cents"].to_list(), "product")


def _rates(row: Row, parameters: Parameters) -> Iterator[Step]:
    per_interval = f"× {{days:days in the year}} / {tariff.EXPECTED_PAI_HOURS_PER_YEAR} / 12"
    if given := cite_parameter(parameters, "charge_rate", row["area"]):
        yield make_step(row, "Rate", "rate_cents", "", _RATE, "Given as a parameter.", given)
    elif net_cone := cite_parameter(parameters, "net_cone", row["area"]):
        terms = row | {"net_cone": parameters.find("net_cone", row["area"])}
        template = f"{{net_cone:Net CONE}} {per_interval}"
        yield make_step(terms, "Rate", "rate_cents", template, _RATE, ROUNDED, net_cone)
    if row["base_part"] and row.get("base_rate_cents") is not None:
        note = "The part of the shortfall that is Base Capacity's. Capacity Performance is met first."
        yield make_step(row, "Base part", "base_part", "", _BASE, note)
        template = f"{{base_price:weighted clearing price}} {per_interval}"
        yield make_step(row, "Base rate", "base_rate_cents", template, _RATE, ROUNDED)


def _limit(
    claim: Row, rows: pl.DataFrame, case: Case, parameters: Parameters, reference: str
) -> Iterator[Step]:
    wanted = rows.select(*ACCOUNT, month=month_of(day_of(pl.col("start"))))
    terms = limit_terms(case, parameters, wanted).sort("holder", "product").rename({"cents": "term_cents"})
    price = tariff.STOP_LOSS_PRICE.on(year_span(parameters.year)[0], case.rules_year).value
    name = "Net CONE" if price == "net_cone" else "clearing price"
    template = f"{{multiple}} × {{price:{name}}} × {{days}} × {{ucap_mw:highest daily UCAP}}"
    for term in terms.to_dicts():
        used = cite_parameter(parameters, price, term["area"])
        if terms.height == 1:
            yield make_step(term | claim, "Stop-loss", "limit_cents", template, reference, parameters=used)
        else:
            whose = f"Stop-loss of {term['holder'].partition(':')[2]}, {term['product']}"
            yield make_step(term, whose, "term_cents", template, reference, parameters=used)
    if terms.height != 1:
        yield sum_step(
            claim, "Stop-loss", "limit_cents", terms["term_cents"].to_list(), "commitment", reference
        )
