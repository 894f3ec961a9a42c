"""What a replacement does to a commitment."""

import pytest

from capsettle.rules.settlement import settle
from tests.unit.rules.variations import totals, varied


def test_a_replaced_demand_resource_gives_up_icap_in_proportion():
    moves = "resource,seller,first_day,last_day,ucap_mw\nWORKS,ASH,2029-03-01,2029-05-31,0.5"
    results = settle(varied("maintenance-outage", replacements=moves), "market")
    assert totals(results, "expected_mw") == {"WORKS": pytest.approx(3 * 1.5 * 0.4)}


def test_the_stop_loss_rises_when_a_replacement_ends():
    moves = "resource,seller,first_day,last_day,ucap_mw\nSOLAR,ASH,2028-06-01,2028-07-20,10"
    rows = settle(varied("seasonal-limit", replacements=moves), "market").performance.sort("start")
    # July's limit is $1,099.50 only with the 10 MW that return on the 21st; August's is $1,647.00.
    assert rows["charge_cents"].to_list() == [50000, 50000, 64700]
