"""FRR plans: the MW that a shortfall adds to an obligation, in place of a charge."""

from dataclasses import replace
from decimal import Decimal

import polars as pl

from capsettle.rules.settlement import settle
from tests.unit.rules.variations import long_pai, totals, varied, worked


def added_mw(results):
    return results.extra["frr_obligations"]["additional_mw"].item()


def test_frr_adds_at_most_half_of_the_physical_mw_and_the_rest_stops_at_its_own_limit():
    results = settle(varied("frr", actions=long_pai("2029-05-09T00:00", 48)), "portfolio")
    assert added_mw(results) == 52 / 2
    assert totals(results, "charge_cents")["MIXED"] == 1.5 * 325 * 365 * 70 * 100


def test_frr_adds_nothing_for_a_non_pai_event_before_2028():
    assert added_mw(settle(replace(worked("frr"), rules_year=2027), "market")) == 7 * Decimal("0.00139")


def test_a_surplus_in_one_interval_does_not_offset_frr_shortfall_in_another():
    case = varied("frr", readings={"kw": pl.when(meter="MIXED").then(100_000).otherwise("kw")})
    assert added_mw(settle(case, "market")) == 9 * Decimal("0.00139")


def test_physical_base_capacity_adds_mw_by_its_price_over_net_cone():
    case = varied("base-capacity", commitments={"plan": pl.when(seller="ASH").then(pl.lit("frr_physical"))})
    assert added_mw(settle(case, "market")) == (10 + 10 + 40 * Decimal(36) / 360) * Decimal("0.00139")
