"""The merged OpenAPI document describes the rows of each listing."""

import pytest


@pytest.fixture(scope="module")
def document(product):
    return product.operator.request("GET", "/v1/openapi.json").json()


def inlined(value, document):
    """With each reference replaced by its schema, since merging may rename schemas."""
    if isinstance(value, list):
        return [inlined(each, document) for each in value]
    if not isinstance(value, dict):
        return value
    if "$ref" in value:
        return inlined(document["components"]["schemas"][value["$ref"].rpartition("/")[2]], document)
    return {name: inlined(each, document) for name, each in value.items()}


def listed_rows(document):
    """The schema of a row, by the path of its listing."""
    rows = {}
    for path, operations in document["paths"].items():
        content = operations.get("get", {}).get("responses", {}).get("200", {}).get("content", {})
        schema = content.get("application/json", {}).get("schema", {})
        if schema.get("$ref", "").endswith("Page"):
            rows[path] = inlined(schema, document)["properties"]["items"]["items"]
    return rows


@pytest.mark.parametrize("path", ["/v1/receipts", "/v1/parked"])
def test_the_consoles_own_listings_have_the_columns_that_it_describes(product, document, path):
    headings = product.operator.request("GET", path, params={"format": "csv"}).text.splitlines()[0]

    assert list(listed_rows(document)[path]["properties"]) == headings.split(",")


@pytest.mark.parametrize(
    "service", ["registry", "emergency", "metering", "assessment", "billing", "alerting"]
)
def test_merging_keeps_a_services_row_schemas(product, document, service):
    own = listed_rows(product.stack.http(service).get("/internal/openapi.json").json())
    merged = listed_rows(document)

    assert own
    assert {path: merged[path] for path in own} == own
