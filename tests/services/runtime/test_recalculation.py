"""A change to the registry recalculates what its table's declaration says that it can touch, and no more."""

import pytest

from capsettle.contracts.messages.facts import ReferenceChanged
from capsettle.contracts.topics import Topic
from tests.support.provider import CENTS_PER_MW

COMMITMENT = "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw\nDR-1,CSP-1,{},{},3,3,3"
SITE = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,first_day\nR-2,DR-1,M-2,fsl,9,1,0,{}"
OUTAGE = "registration,first_day,last_day\nR-1,{0},{0}"


def enqueued_by(product, table, text):
    """The kinds of work that the change leaves in assessment's and billing's queues."""
    stack = product.stack
    with stack.holding(topic=Topic.REFERENCE):
        assert not product.operator.submit(table, f"{text}\n".encode()).rejected
        stack.run_until_quiet()
        kinds = set()
        for service in ("assessment", "billing"):
            stack.deliver(service, stack.published(ReferenceChanged)[-1])
            kinds |= {kind for (kind,) in stack.sql(service, "SELECT kind FROM work")}
    return kinds


@pytest.fixture
def event(csp):
    csp.register().dispatch()
    csp.report(2000)
    assert csp.billed_cents() == 12 * CENTS_PER_MW
    return csp


@pytest.mark.parametrize(
    ("table", "text", "kinds"),
    [
        ("parameters", "delivery_year,area,net_cone\n2031/2032,RTO,300", set()),
        ("commitments", COMMITMENT.format("2031-06-01", "2032-05-31"), set()),
        ("maintenance_outages", OUTAGE.format("2028-10-21"), set()),
        ("instalments", "event_month,bills\n2029-01,6", set()),
        ("collections", "event_month,collected_share\n2028-07,0.5", {"price"}),
        ("registrations", SITE.format("2028-07-02"), {"measure", "assess"}),
        ("registrations", SITE.format("2028-07-03"), set()),
        ("commitments", COMMITMENT.format("2029-05-01", "2029-05-31"), {"price"}),
        ("commitments", COMMITMENT.format("2028-06-01", "2029-05-31"), {"measure", "assess", "price"}),
    ],
)
def test_what_a_change_recalculates(event, table, text, kinds):
    assert enqueued_by(event.product, table, text) == kinds


def test_a_correction_to_june_reaches_a_later_event_through_a_replacement(csp):
    """The replacement gives up ICAP in June's ratio to UCAP: of July's 2 MW, first 1 and then 1.5."""
    csp.register().dispatch()
    header = "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw\n"
    june = header + "DR-1,CSP-1,2028-06-01,2028-06-30,3,2,{}\n"
    csp.operator.submit("commitments", (june.format(2) + "DR-1,CSP-1,2028-07-01,2029-05-31,3,2,2\n").encode())
    replacement = b"resource,seller,first_day,last_day,ucap_mw\nDR-1,CSP-1,2028-06-15,2029-05-31,1\n"
    csp.operator.submit("replacements", replacement)
    csp.report(3000)
    assert csp.shortfalls_mw() == [1] * 12

    csp.operator.submit("commitments", june.format(3).encode())

    assert csp.shortfalls_mw() == [0.5] * 12
    assert csp.billed_cents() == 6 * CENTS_PER_MW


def test_a_new_seller_for_another_year_can_make_its_readings_of_this_one_count(csp):
    """No one sells the resource on the event's day, so the readings are the first seller's to send."""
    csp.register()
    csp.operator.withdraw("commitments", csp.operator.rows("/v1/commitments"))
    csp.dispatch()
    csp.report(2000, client=csp.product.participant(csp.name))
    assert csp.rows("/v1/sites/worst")["load_kw"].unique().to_list() == [None]

    csp.operator.submit("commitments", COMMITMENT.format("2031-06-01", "2032-05-31").encode())

    assert csp.rows("/v1/sites/worst")["load_kw"].unique().to_list() == [2000]
