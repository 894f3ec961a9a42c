import psycopg
import pytest

from capsettle.contracts.findings import InputError
from tests.support.two_sellers import OWN


def test_a_new_key_works_at_once_and_a_revoked_one_stops_at_once(product):
    key = product.key("read_only", name="short-lived")
    http, browser = product.http(key), product.browser(key)
    assert http.get("/v1/me").json() == {
        "name": "short-lived",
        "role": "read_only",
        "participant": None,
        "source": None,
    }
    assert browser.get("/v1/resources").status_code == 200

    product.operator.request("DELETE", "/v1/keys/short-lived")

    assert http.get("/v1/resources").status_code == browser.get("/v1/resources").status_code == 401
    with pytest.raises(InputError, match="has or had the name"):
        product.key("operator", name="short-lived")


@pytest.mark.parametrize(
    "holder",
    [
        {"name": "a", "role": "participant"},
        {"name": "a", "role": "operator", "participant": OWN},
        {"name": "a", "role": "read_only", "participant": " "},
        {"name": "a", "role": "read_only", "participant": "a\0b"},
        {"name": "a", "role": "read_only", "partcipant": OWN},
        {"name": "a/b", "role": "read_only"},
    ],
)
def test_a_key_whose_rights_are_unclear_is_refused(product, holder):
    assert product.http(product.stack.operator_key).post("/v1/keys", json=holder).status_code == 422


def test_every_service_reports_to_the_audit_log_and_a_participant_sees_its_own_part(product):
    product.catch_up()
    everything = product.operator.rows("/v1/audit")
    own = product.client(product.own_key).rows("/v1/audit")

    assert {
        ("registry", "create_key"),
        ("emergency", "submit_actions"),
        ("metering", "submit_readings"),
    } <= set(everything.select("service", "action").rows())
    assert own.equals(everything.filter(participant=OWN))
    assert ("kestrel-staff", "submit_readings") in own.select("author", "action").rows()
    page = product.operator.request("GET", "/v1/audit", params={"limit": 2, "offset": 1}).json()
    assert (page["total"], page["next_offset"]) == (everything.height, 3)
    assert [item["detail"] for item in page["items"]] == everything["detail"][1:3].to_list()


def test_the_audit_log_cannot_be_edited(product):
    with pytest.raises(psycopg.Error, match="append-only"):
        product.stored("DELETE FROM registry.audit RETURNING id")
