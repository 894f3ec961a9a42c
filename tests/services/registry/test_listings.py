"""The registry's own listings have the rows that OpenAPI describes, and the audit log can be filtered."""

import pytest

from capsettle_registry.routes import router

PAGES = {route.path: route.response_model for route in router.routes if "GET" in route.methods}


@pytest.mark.parametrize("path", PAGES)
def test_a_listing_has_the_described_rows(product, path):
    body = product.operator.request("GET", path).json()

    assert body["items"]
    for row, item in zip(PAGES[path].model_validate(body).items, body["items"], strict=True):
        assert list(type(row).model_fields) == list(item)


def test_the_audit_log_is_filtered_by_author_and_action_together(product):
    everything = product.operator.rows("/v1/audit")
    wanted = {"author": "zugzwang-staff", "action": "submit_readings"}

    found = product.operator.rows("/v1/audit", **wanted)

    assert found.height == 3
    assert found.equals(everything.filter(**wanted))
    assert product.operator.rows("/v1/audit", author="zugzwang-staff", action="create_key").is_empty()
