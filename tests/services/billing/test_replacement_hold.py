"""A replacement may reach the registry before the commitments that it draws on. Bills wait for them."""

from dataclasses import replace

import pytest

from capsettle.contracts.findings import InputError
from capsettle.formats.case_folder import read_case
from capsettle.replay.player import close_days, play
from tests.support.paths import CASES


def assert_held_back(operator, reason):
    with pytest.raises(InputError, match=f"bills are held back: .*{reason}"):
        operator.rows("/v1/bills")
    with pytest.raises(InputError, match=f"bills are held back: .*{reason}"):
        operator.request("POST", "/v1/issued-bills", json={"early": True})


def test_bills_wait_until_the_seller_holds_the_resource_that_takes_over(new_pipeline):
    market, case = new_pipeline(), read_case(CASES / "replacement").case
    play(market.operator, replace(case, commitments=case.commitments.remove(resource="SPARE")), shuffle=1)
    last_year = b"resource,seller,first_day,last_day,owned_mw,ucap_mw\nSPARE,BAY,2027-06-01,2028-05-31,100,20"
    market.operator.submit("commitments", last_year)
    close_days(market.operator)
    assert_held_back(market.operator, "ASH has no row in commitments for SPARE")

    market.operator.submit("commitments", case.commitments)
    market.caught_up()

    # BROKEN has 65 of its 100 MW replaced, and pays for the other 35 at $365.
    charges = market.operator.rows("/v1/bills").filter(line="non_performance_charge")
    assert charges["amount_cents"].sum() == 35 * 365_00


def test_bills_wait_while_more_is_replaced_than_is_committed(csp):
    def for_the_year(columns, figures):
        row = f"{csp.resource},{csp.name},2028-06-01,2029-05-31,{figures}"
        return f"resource,seller,first_day,last_day,{columns}\n{row}".encode()

    csp.register().dispatch()
    csp.report(2500)
    csp.operator.submit("replacements", for_the_year("ucap_mw", "3"))
    csp.product.caught_up()
    assert_held_back(csp.operator, f"replaces 1 MW more than {csp.name} has committed")

    csp.operator.submit("commitments", for_the_year("owned_mw,ucap_mw,icap_mw", "4,4,4"))

    # 4 − 3 = 1 MW is left to deliver, and the site delivers 0.5: twelve intervals of 0.5 MW at $50.
    assert csp.billed_cents() == 12 * 25_00
