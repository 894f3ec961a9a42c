"""Base Capacity beside Capacity Performance, in 2018/2019 and 2019/2020."""

from capsettle.rules.settlement import settle
from tests.unit.rules.variations import long_pai, totals, varied


def test_base_capacity_stops_at_its_revenue_while_capacity_performance_goes_on():
    results = settle(varied("base-capacity", actions=long_pai("2019-07-02T00:00", 36)), "portfolio")
    assert totals(results, "charge_cents")["MIXED"] == (40 * 36 * 366 + 36 * 12 * 60 * 366) * 100


def test_a_planned_outage_falls_on_base_capacity_first():
    outage = "resource,start,end,planned_outage_mw\nMIXED,2019-09-10T00:00-04:00,2019-09-11T00:00-04:00,30"
    row = settle(varied("base-capacity", operations=outage), "market").performance.sort("start", "resource")[
        1
    ]
    assert row["excused_mw", "shortfall_mw", "charge_cents"].row(0) == (30, 20, 10 * 36600 + 10 * 3660)
