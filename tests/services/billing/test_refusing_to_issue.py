"""An issued bill cannot be taken back, so none is issued while it might be incomplete."""

from datetime import UTC, datetime

import pytest

from capsettle.contracts.findings import InputError
from capsettle.contracts.topics import Topic
from capsettle.runtime.bus import Record
from capsettle.runtime.errors import OperatingError
from capsettle.runtime.settings import SERVICES
from tests.support.provider import PARAMETERS

DUE_CENTS = 60_000  # 1 MW short for twelve intervals, at $50


@pytest.fixture
def due(csp):
    """A provider whose October bill, for a dispatch in July, is ready to issue."""
    csp.register().dispatch()
    csp.report(2000)
    csp.operator.close_day(csp.day)
    csp.operator.set_clock(datetime(2028, 11, 1, tzinfo=UTC))
    csp.product.caught_up()
    return csp


def issue(operator):
    operator.request("POST", "/v1/issued-bills", json={})


def assert_refused(operator, error, reason):
    with pytest.raises(error, match=reason):
        issue(operator)
    assert operator.rows("/v1/issued-bills").is_empty()


def assert_issues(csp, cents):
    issue(csp.operator)
    statements = csp.rows("/v1/statements", participant=csp.name).filter(status="issued")
    assert statements["due_cents"].to_list() == [cents]


def test_not_while_billing_lacks_a_price(due):
    due.operator.withdraw("parameters", PARAMETERS)
    assert_refused(due.operator, InputError, "billing cannot calculate: .*2028/2029")

    due.operator.submit("parameters", PARAMETERS)
    assert_issues(due, DUE_CENTS)


def test_not_while_assessment_is_blocked_although_billing_has_figures(due):
    header = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw,winter_peak_kw,winter_kw"
    site = f"{due.registration},{due.resource},{due.meter},fsl,3000,1,1000,3000,1000"
    due.operator.submit("registrations", f"{header}\n{site}".encode())
    due.operator.submit("dispatches", b"area,start,end\nRTO,2029-01-17T07:00-05:00,2029-01-17T08:00-05:00")

    assert due.billed_cents() == DUE_CENTS
    assert_refused(due.operator, InputError, "assessment cannot calculate: .*winter_factor")
    (obstacle,) = due.operator.request("GET", "/v1/issued-bills/next").json()["obstacles"]
    assert obstacle.startswith("assessment cannot calculate")

    header = "delivery_year,area,charge_rate,clearing_price,winter_factor"
    due.operator.submit("parameters", f"{header}\n2028/2029,RTO,100,300,1".encode())
    assert_issues(due, DUE_CENTS)


@pytest.mark.parametrize(
    ("service", "topic"),
    [
        ("registry", Topic.AUDIT),
        ("assessment", Topic.OPERATIONS),
        ("billing", Topic.PERFORMANCE),
        ("metering", Topic.DECLARATIONS),
    ],
)
def test_not_while_a_message_is_parked(due, service, topic):
    due.product.stack.publish(Record(topic, b"not json"))
    assert_refused(due.operator, InputError, f"{service} has parked messages")

    # Alerting is not on the way to a bill, so what it has parked may stay.
    for name, number in due.rows("/v1/parked").select("service", "id").rows():
        if name != "alerting":
            due.operator.request("DELETE", f"/v1/parked/{name}/{number}")
    assert_issues(due, DUE_CENTS)


def test_not_while_a_correction_is_on_its_way(due):
    with due.product.stack.holding("assessment"):
        due.report(1000, count=2)
        assert_refused(due.operator, OperatingError, "assessment is behind")

    assert_issues(due, DUE_CENTS - 2 * 5_000)


def test_not_while_a_service_before_billing_is_away(new_pipeline):
    product = new_pipeline(services=[name for name in SERVICES if name != "assessment"])
    assert_refused(product.operator, OperatingError, "assessment is not ready")
