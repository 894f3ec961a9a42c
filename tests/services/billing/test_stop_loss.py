"""The stop-loss, as billing applies it to one change at a time. A load of 2,000 kW is 1 MW short."""

from tests.support.provider import CENTS_PER_MW


def test_an_earlier_correction_moves_later_charges_through_the_stop_loss(csp):
    # The limit is 1.5 × $0.50 × 365 days × 2 MW = $547.50, which the eleventh interval reaches.
    csp.operator.submit("parameters", b"delivery_year,area,clearing_price\n2028/2029,PECO,0.5\n")
    csp.register(area="PECO").dispatch()
    csp.report(2000)
    assert csp.performance()["charge_cents"].to_list() == [*[5000] * 10, 4750, 0]
    csp.report(1000, count=1)
    assert csp.performance()["charge_cents"].to_list() == [0, *[5000] * 10, 4750]
    csp.report(3000, count=6)
    assert csp.performance()["charge_cents"].to_list() == [*[10000] * 5, 4750, *[0] * 6]
    assert csp.rows("/v1/stop-loss", seller=csp.name).select("used_cents", "limit_cents").rows() == [
        (54750, 54750)
    ]


def test_the_limit_follows_its_price_after_late_data_has_cleared_the_last_intervals(csp):
    csp.register(area="DOM").dispatch()
    assert csp.billed_cents() == 24 * CENTS_PER_MW
    csp.report(1000, start="14:30", count=6)
    assert csp.billed_cents() == 12 * CENTS_PER_MW
    csp.operator.submit("parameters", b"delivery_year,area,clearing_price\n2028/2029,DOM,100\n")
    assert csp.rows("/v1/stop-loss", seller=csp.name)["limit_cents"].item() == 1.5 * 100_00 * 365 * 2
