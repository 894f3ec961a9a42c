import random
from dataclasses import replace
from datetime import date, timedelta
from decimal import Decimal
from fractions import Fraction

import polars as pl
import pytest

from capsettle.contracts.tables import TABLES, case_of
from capsettle.rules import bill_lines
from capsettle.rules.capacity.greater_of import PERFORMANCE_CHARGES
from capsettle.rules.capacity.year import capacity_year
from capsettle.rules.measure.dr_tests import CALLS
from capsettle.rules.parameters import MissingParameterError
from capsettle.rules.settlement import settle

COMMITMENT = "resource,seller,first_day,last_day,owned_mw,ucap_mw,clearing_price\n"
POSITION = "resource,seller,first_day,last_day,ucap_mw,cause\n"


def dollars(loaded, line, participant, scope="market"):
    rows = settle(loaded.case, scope).bills.filter(line=line, participant=participant)
    return Decimal(rows["amount_cents"].sum()) / 100


def test_reduced_accreditation_pays_the_plain_price_only_from_2026_2027(varied):
    loaded = varied(
        "deficiency",
        commitments=COMMITMENT + "GEN-A,S,2025-06-01,2027-05-31,100,90,200",
        positions=POSITION + "GEN-A,S,2026-05-31,2026-06-01,80,accreditation",
    )
    bills = settle(loaded.case, "portfolio").bills
    assert bills["bill_month", "amount_cents"].rows() == [
        (date(2026, 5, 1), 240000),
        (date(2026, 6, 1), 200000),
    ]


@pytest.mark.parametrize("price", ["", "0"])
def test_a_commitment_that_did_not_clear_takes_its_areas_price_and_never_a_silent_zero(varied, price):
    files = {
        "commitments": COMMITMENT + f"GEN-A,S,2026-06-01,2027-05-31,100,90,{price}",
        "positions": POSITION + "GEN-A,S,2026-06-01,2026-06-01,80,",
    }
    priced = varied("deficiency", parameters="delivery_year,area,clearing_price\n2026/2027,MAAC,200", **files)
    assert dollars(priced, bill_lines.DEFICIENCY.code, "S") == 2400
    with pytest.raises(MissingParameterError, match="clearing_price"):
        settle(varied("deficiency", **files).case, "market")


def test_without_its_inputs_no_charge_is_calculated(varied):
    results = settle(varied("deficiency", positions=None, parameters=None).case, "market")
    assert results.bills.is_empty()


def test_a_late_upgrade_without_a_price_is_not_charged(varied):
    unpriced = varied("greater-of", commitments=("20,20,,100", "20,20,,"))
    assert dollars(unpriced, bill_lines.UPGRADE_DELAY.code, "WIRES") == 0


def test_a_demand_resource_is_short_when_its_registration_ends(varied):
    registrations = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,last_day\n"
    loaded = varied("deficiency", registrations=registrations + "R,DR,M,fsl,12000,1,1000,2026-06-29")
    assert dollars(loaded, bill_lines.DEFICIENCY.code, "CSP") == Decimal(
        "3620.87"
    )  # 9 × 395.004 + 0.2 × 329.17


def test_a_part_owner_with_only_its_own_rows_pays_the_same_rating_test_charge(varied):
    alone = varied(
        "rating-test",
        resources="resource,type,area,capacity_mw\nGEN,generation,DOM,100",
        commitments=COMMITMENT + "GEN,MINOR,2024-06-01,2025-05-31,25,22.5,50",
    )
    assert dollars(alone, bill_lines.RATING_TEST.code, "MINOR", "portfolio") == 183 * 63 + 182 * 126 - 250


@pytest.mark.parametrize(
    ("winter", "winter_day"),
    [("99,0.9,", 63), ("92,0.9,93", 63), ("88,0.9,96", 126)],
    ids=["a better winter", "nearly its winter rating", "under its winter rating"],
)
def test_the_winter_shortfall_is_against_the_winter_rating_and_never_under_the_summers(
    varied, winter, winter_day
):
    tests = "resource,day,season,tested_mw,ucap_factor,rating_mw\nGEN,2024-07-09,summer,96,0.9,\n"
    loaded = varied("rating-test", actions=None, rating_tests=f"{tests}GEN,2025-01-14,winter,{winter}")
    assert dollars(loaded, bill_lines.RATING_TEST.code, "MINOR") == 183 * 63 + 182 * winter_day


def test_derated_mw_pay_the_deficiency_charge_and_not_the_rating_test_charge_too(varied):
    loaded = varied("rating-test", actions=None, positions=POSITION + "GEN,MINOR,2024-06-01,2025-05-31,21.6,")
    assert dollars(loaded, bill_lines.DEFICIENCY.code, "MINOR") == 365 * 63
    assert dollars(loaded, bill_lines.RATING_TEST.code, "MINOR") == 182 * 63


def test_one_company_does_not_scale_its_peak_load_to_the_whole_zones(varied):
    daily = Decimal("190315.01")  # 600 × 1.05 × 0.917 × 329.43
    assert dollars(varied("revenue"), bill_lines.RELIABILITY.code, "LSE-A", "portfolio") == 4 * daily


def test_derived_obligations_also_share_a_non_pai_events_charges(varied):
    loaded = varied(
        "winter-peak",
        obligations=None,
        peak_loads="lse,area,first_day,last_day,peak_load_mw\nLSE,PPL,2028-06-01,2029-05-31,500",
        parameters="delivery_year,area,net_cone,clearing_price,winter_factor,zonal_scaling_factor,"
        "forecast_pool_requirement\n2028/2029,RTO,257.30,325,1,1,0.9",
    )
    assert dollars(loaded, "lse_non_curtailment_credit", "LSE") == Decimal("156.54")


def test_the_workings_tell_the_offset_and_add_up_to_the_bill(varied):
    workings = settle(varied("greater-of").case, "market").extra["capacity"]
    rows = workings.filter(participant="LONG").sort("first_day")
    assert rows["amount_cents"].to_list() == [0, 60000, 240000]
    assert rows["formula"][1].split("; ") == [
        "shortage = 100 MW committed − 90 MW position = 10 MW",
        "rate = $100.00 weighted clearing_price + the greater of 20% and $20 = $120.00",
        "10 MW × $120.00 = $1,200.00",
        "less $600.00 of the $3,000.00 of performance charges from 2029-04-29 to 2029-05-03 = $600.00",
    ]


@pytest.mark.parametrize("seed", range(5))
def test_a_seller_pays_the_greater_charge_of_each_shortage_and_every_day_balances(seed):
    chance = random.Random(seed)
    days = [date(2028, 6, 20) + timedelta(n) for n in range(40)]
    year = {"first_day": days[0], "last_day": days[-1]}
    commitments, positions, charged, owed = [], [], [], {}
    for name in "ABC":
        price = Decimal(chance.randrange(1, 40000)) / 100
        holding = {"resource": name, "seller": name}
        commitments.append({**holding, **year, "owned_mw": 60, "ucap_mw": 50, "clearing_price": price})
        owed[name] = deficiency = performance = 0
        for day in days:
            position = 50 if day == days[-1] else Decimal(chance.randrange(40000, 53000)) / 1000
            positions.append({**holding, "first_day": day, "last_day": day, "ucap_mw": Decimal(position)})
            charged.append((name, name, day, chance.choice([0, 0, chance.randrange(500000)])))
            if position < 50:
                exact = Fraction((50 - position) * (price + max(price / 5, 20)) * 100)
                deficiency, performance = (
                    deficiency + int(exact + Fraction(1, 2)),
                    performance + charged[-1][3],
                )
            else:
                owed[name] += max(0, deficiency - performance)
                deficiency = performance = 0
    tables = {
        "resources": [{"resource": name, "type": "generation", "area": "DOM"} for name in owed],
        "commitments": commitments,
        "positions": positions,
        "obligations": [
            {"lse": lse, "area": "DOM", **year, "first_day": days[5], "ucap_mw": chance.randrange(1, 99)}
            for lse in "XYZ"
        ],
    }
    case = case_of({name: TABLES[name].conform(pl.DataFrame(rows)) for name, rows in tables.items()})
    charges = pl.DataFrame(charged, PERFORMANCE_CHARGES, orient="row")

    found = capacity_year(case, 2028, "market", charges, CALLS.to_frame())

    paid = (
        found.workings.filter(line=bill_lines.DEFICIENCY.code)
        .group_by("participant")
        .agg(pl.sum("amount_cents"))
    )
    assert dict(paid.rows()) == owed
    signed = pl.when(line=bill_lines.DEFICIENCY.code).then(-pl.col("daily_cents")).otherwise("daily_cents")
    daily = found.workings.with_columns(day=pl.date_ranges("first_day", "last_day")).explode("day")
    assert set(daily.group_by("day").agg(net=signed.sum())["net"]) == {0}
    backwards = replace(case, positions=case.positions.reverse(), obligations=case.obligations.reverse())
    again = capacity_year(backwards, 2028, "market", charges, CALLS.to_frame())
    assert set(again.lines().rows()) == set(found.lines().rows())


def test_replacement_capacity_cures_a_shortage_and_leaves_the_revenue(varied):
    replaced = "resource,seller,first_day,last_day,ucap_mw\nGEN,SELLER,2026-11-02,2026-11-02,1"
    loaded = varied("revenue", replacements=replaced)
    assert dollars(loaded, bill_lines.DEFICIENCY.code, "SELLER") == 0
    assert dollars(loaded, bill_lines.AUCTION_CREDIT.code, "SELLER") == Decimal("148034.80")


def test_mw_in_an_frr_plan_bear_their_part_of_a_rating_shortfall_but_are_not_charged(varied):
    rows = "GEN,MAJOR,2024-06-01,2025-05-31,75,67.5,,frr\nGEN,MINOR,2024-06-01,2025-05-31,25,22.5,50,"
    loaded = varied("rating-test", actions=None, commitments=COMMITMENT.replace("\n", ",plan\n") + rows)
    assert dollars(loaded, bill_lines.RATING_TEST.code, "MAJOR") == 0
    assert dollars(loaded, bill_lines.RATING_TEST.code, "MINOR") == 183 * 63 + 182 * 126


def test_a_transfer_moves_what_is_expected_in_an_event(varied):
    loaded = varied(
        "prd", dispatches=(",test", ",event"), prices="pnode,start,lmp\nNODE,2026-07-14T14:00-04:00,2000"
    )
    performance = settle(loaded.case, "market").performance
    assert dict(performance["seller", "expected_mw"].rows()) == {"FIRST": 8, "SECOND": 2}
