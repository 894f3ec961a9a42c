"""A test of a registration is announced like an event, and a site that is failing it is reported."""

from tests.support.provider import Provider


def declare_test(csp):
    span = f"{csp.at('14:00').isoformat()},{csp.at('16:00').isoformat()}"
    header = "area,start,end,registration,kind"
    csp.operator.submit("dispatches", f"{header}\nRTO,{span},{csp.registration},test".encode())


def history(csp, type, participant):
    rows = csp.rows("/v1/alerts/history", type=type, participant=participant)
    return rows.select("state", "message").rows()


def test_a_test_is_announced_as_one_to_its_seller_alone_and_so_is_its_end(csp, running):
    bystander = Provider(running, 2).register()
    csp.operator.set_clock(csp.at("12:00"))
    declare_test(csp.register())
    running.caught_up()
    csp.operator.set_clock(csp.at("16:00"))

    span = "Test in RTO for registration R-1, from 2028-07-02 14:00 EDT to 2028-07-02 16:00 EDT."
    assert history(csp, "event", csp.name) == [("open", span), ("resolved", f"Ended: {span}")]
    assert history(csp, "event", bystander.name) == []


def test_falling_short_in_a_test_is_an_alert_with_no_charge_for_the_interval(csp):
    declare_test(csp.register())
    csp.report(2000, count=1)
    csp.product.caught_up()
    csp.operator.set_clock(csp.at("14:05"))

    assert history(csp, "shortfall", csp.name) == [
        (
            "open",
            "CSP-1 is 1 MW short of the 2 MW expected at 2028-07-02 14:00 EDT."
            " Furthest short: M-1 (DR-1) 1 MW.",
        )
    ]
