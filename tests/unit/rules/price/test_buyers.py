"""Buyers' shares of a seller's charges and credits."""

from capsettle.rules.settlement import settle
from tests.unit.rules.variations import varied


def test_a_buyers_share_is_of_the_sellers_position_where_that_is_given():
    positions = "resource,seller,first_day,last_day,ucap_mw\nSTRONG,BAY,2028-06-01,2029-05-31,80"
    lines = settle(varied("auction-sales", positions=positions), "market").lines
    credits = dict(lines.filter(line="bonus_performance_credit")["participant", "amount_cents"].rows())
    assert credits == {"BANK": 91250, "CITY": 45625, "BAY": 228125}
