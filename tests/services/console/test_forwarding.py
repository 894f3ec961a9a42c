import json
import re

import pytest

from capsettle.contracts.access import PRINCIPAL_HEADER
from capsettle.runtime.settings import SERVICES
from capsettle_console.routes.openapi import merge_documents


def test_a_callers_claim_to_be_someone_else_is_dropped(product):
    claim = {PRINCIPAL_HEADER: json.dumps({"name": "operator", "role": "operator"})}
    assert product.http(product.own_key).get("/v1/keys", headers=claim).status_code == 403


def test_a_long_export_arrives_whole(product):
    sent = "pnode,start,lmp\n" + "".join(f"NODE-{n},2027-01-01T00:00:00Z,{n}\n" for n in range(3_000))
    product.operator.submit("prices", sent.encode())

    answer = product.operator.request(
        "GET", "/v1/prices", params={"format": "csv", "end": "2027-02-01T00:00Z"}
    )

    assert answer.text.count("NODE-") == 3_000
    assert answer.headers["Content-Disposition"] == 'attachment; filename="prices.csv"'
    product.operator.withdraw("prices", sent.encode())


@pytest.mark.parametrize(
    ("method", "path", "status"),
    [
        ("GET", "/v1/nothing", 404),
        ("PATCH", "/v1/resources", 405),
        ("POST", "/v1/status", 405),
        ("GET", "/v1/resources?limit=0", 422),
        ("GET", "/v1/resources?start=yesterday", 422),
        ("POST", "/v1/files?zone=Nowhere", 422),
        ("POST", "/v1/readings?zone=Nowhere", 422),
        ("GET", "/v1/receipts/unknown", 404),
        ("DELETE", "/v1/parked/registry/99", 404),
        ("GET", "/internal/keys", 404),
        ("GET", "/internal/status", 401),
    ],
)
def test_an_error_is_a_problem_with_the_security_headers(product, method, path, status):
    answer = product.http(product.stack.operator_key).request(method, path)

    assert (answer.status_code, answer.json()["status"]) == (status, status)
    assert answer.headers["Content-Type"] == "application/problem+json"
    assert "frame-ancestors 'none'" in answer.headers["Content-Security-Policy"]
    assert (answer.headers["X-Content-Type-Options"], answer.headers["Cache-Control"]) == (
        "nosniff",
        "no-store",
    )


def test_one_document_describes_every_service_and_its_references_resolve(product):
    answer = product.operator.request("GET", "/v1/openapi.json")
    document = answer.json()
    operations = [each for methods in document["paths"].values() for each in methods.values()]

    assert {each["x-service"] for each in operations} == set(SERVICES)
    assert len({each["operationId"] for each in operations}) == len(operations)
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', answer.text)) <= set(
        document["components"]["schemas"]
    )


def test_two_services_may_use_one_name_for_different_schemas():
    def document(path, kind):
        answer = {"responses": {"200": {"$ref": "#/components/schemas/Outer"}}}
        schemas = {"Outer": {"$ref": "#/components/schemas/Inner"}, "Inner": {"type": kind}}
        return {
            "openapi": "3.1.0",
            "info": {},
            "paths": {path: {"get": answer}},
            "components": {"schemas": schemas},
        }

    whole = merge_documents(
        {"one": document("/v1/a", "string"), "two": document("/v1/b", "integer"), "three": None}
    )

    def resolved(schema):
        return (
            resolved(whole["components"]["schemas"][schema["$ref"].split("/")[-1]])
            if "$ref" in schema
            else schema
        )

    assert [resolved(each["get"]["responses"]["200"])["type"] for each in whole["paths"].values()] == [
        "string",
        "integer",
    ]
    assert whole["x-unreachable"] == ["three"]
