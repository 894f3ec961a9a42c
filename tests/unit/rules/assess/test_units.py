"""A resource made of several generating units."""

import polars as pl

from capsettle.rules.settlement import settle
from tests.unit.rules.variations import varied


def test_a_resource_with_one_silent_unit_keeps_the_others_output_and_is_flagged():
    case = varied("units", readings={"kw": pl.when(pl.col("meter") != "TURBINE-2").then("kw")})
    assert settle(case, "market").performance.filter(resource="DAM")["actual_mw", "flags"].rows() == [
        (30, "missing_data")
    ]


def test_one_units_invalid_schedule_costs_its_resource_the_bonus():
    schedules = (
        "resource,schedule,first_day,last_day,basis,segments\nTURBINE-1,1,2029-03-06,2029-03-06,cost,0"
    )
    rows = settle(varied("units", schedules=schedules), "market").performance
    assert rows.filter(resource="DAM")["bonus_mw", "flags"].rows() == [(0, "invalid_offer")]
