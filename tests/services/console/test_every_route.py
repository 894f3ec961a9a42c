"""Tries every route of the API and of each service's port, so a route added later is tested by itself."""

import json

import httpx
import jsonschema
import pytest

from capsettle.contracts.access import PRINCIPAL_HEADER
from capsettle.runtime.settings import SERVICES
from tests.services.console.leaks import Operation, Rivals, filled, own_routes
from tests.support.two_sellers import FORMER, OWN, RIVAL, hourly

HEALTH = ("/health", "/ready")
SIGNING_IN = ("/sign-in", "/static")
# A route that changes something is an operator's, unless it is named here and the last test covers it.
PARTICIPANTS_MAY = {
    ("POST", "/v1/sign-in-links"),
    ("POST", "/v1/reconciliations"),  # stores nothing
    ("POST", "/v1/previews"),  # stores nothing, and each change in it is checked as the real one is
    ("POST", "/v1/files"),
    ("POST", "/v1/readings"),
    ("POST", "/v1/undos"),
    ("PUT", "/v1/alerts/rules"),
    ("POST", "/v1/alerts/{id}/acknowledge"),
}


@pytest.fixture(scope="module")
def operations(product):
    document = product.operator.request("GET", "/v1/openapi.json").json()
    assert document["x-unreachable"] == []
    return Operation.all_in(document)


@pytest.fixture(scope="module")
def reads(operations):
    return [each for each in operations if each.method == "GET" and each.path != "/v1/openapi.json"]


@pytest.fixture(scope="module")
def rivals(product, reads):
    product.catch_up()
    listings = (each for each in reads if "format" in each.parameters and "arrow" in each.choices("format"))
    plain = (
        each.path for each in listings if not any(one.get("required") for one in each.parameters.values())
    )
    return Rivals({path: product.operator.rows(path) for path in plain})


def shown(http, reads, rivals):
    """What each request showed of the rival, and every status."""
    found, statuses = {}, set()
    for operation in reads:
        for path, query in operation.requests(rivals):
            answer = http.get(path, params=query)
            statuses.add(answer.status_code)
            if betrayed := rivals.shown_by(answer):
                found[path, *query.items()] = betrayed
    return found, statuses


def test_every_listing_answers_with_the_rows_that_openapi_describes(product, reads, rivals):
    document = product.operator.request("GET", "/v1/openapi.json").json()
    http, checked = product.http(product.stack.operator_key), []

    def resolve(schema):
        return document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]

    for listing in (each for each in reads if "limit" in each.parameters):
        page = document["paths"][listing.path]["get"]["responses"]["200"]["content"]["application/json"][
            "schema"
        ]
        items = resolve(page)["properties"]["items"]["items"]
        described = [list(resolve(row)["properties"]) for row in items.get("anyOf", [items])]
        path, query = next(listing.requests(rivals))
        if (answer := http.get(path, params=query)).is_success:
            jsonschema.validate(answer.json(), page | {"components": document["components"]})
            # The header, since a listing with no rows has its columns all the same.
            header = http.get(path, params=query | {"format": "csv"}).text.lstrip("\ufeff").splitlines()[0]
            assert header.split(",") in described, path
            checked.append(listing.path)
    # These have nothing to list in this installation. Billing's own tests cover them.
    assert {each.path for each in reads if "limit" in each.parameters} - set(checked) == {
        "/v1/reports/{report}"
    }


def test_no_route_of_the_api_answers_without_a_key(product, operations):
    statuses = {
        (each.method, each.path): product.http().request(each.method, filled(each.path)).status_code
        for each in operations
    }
    assert statuses == dict.fromkeys(statuses, 401)


def test_the_console_has_nothing_open_but_health_and_signing_in(product):
    for method, path in own_routes(product.stack, "console"):
        if path not in HEALTH and not path.startswith(SIGNING_IN):
            answer = product.http().request(method, filled(path))
            assert answer.status_code == 401 or answer.headers.get("Location", "").startswith("/sign-in"), (
                path
            )


@pytest.mark.parametrize("service", [name for name in SERVICES if name != "console"])
def test_a_services_own_port_is_no_way_round(product, service):
    claim = {PRINCIPAL_HEADER: json.dumps({"name": "operator", "role": "operator"})}
    keys = (None, product.own_key, product.key("read_only"))
    statuses = {
        (method, path, number): http.request(method, filled(path), headers=claim).status_code
        for number, http in enumerate(product.http(key, product.stack.urls[service]) for key in keys)
        for method, path in own_routes(product.stack, service)
        if path not in HEALTH
    }
    assert statuses
    assert statuses == dict.fromkeys(statuses, 401)


def test_the_search_can_tell_a_leak_in_every_format(product, reads, rivals):
    results = [each for each in reads if each.path in ("/v1/bills", "/v1/registrations")]

    found, _ = shown(product.http(product.rivals_key), results, rivals)

    for each in results:
        for query in ((), *((("format", kind),) for kind in ("csv", "xlsx", "arrow"))):
            assert {type(betrayed).__name__ for betrayed in found[each.path, *query]} == {"str", "Decimal"}


def test_a_participant_sees_no_name_or_figure_of_another(product, reads, rivals):
    found, statuses = shown(product.http(product.own_key), reads, rivals)
    assert found == {}
    assert {200} <= statuses <= {200, 403, 404, 409, 422}


def test_nor_does_its_read_only_key(product, reads, rivals):
    http = product.http(product.key("read_only", OWN))
    for operation in reads:
        path, query = next(operation.requests(rivals))
        assert not rivals.shown_by(http.get(path, params=query)), path


@pytest.mark.parametrize("listing", ["sites", "readings", "operations", "performance", "coverage"])
def test_a_former_seller_does_not_see_how_a_resource_does_for_its_successor(product, listing):
    assert product.client(product.rivals_key).rows(f"/v1/{listing}").height
    assert product.client(product.key("participant", FORMER)).rows(f"/v1/{listing}").is_empty()


def test_no_page_shows_a_participant_a_name_or_figure_of_another(product, rivals):
    browser = product.browser(product.own_key)
    names = ("seller", "participant", "resource", "registration", "meter", "id")
    theirs = {name: max(rivals.values_of(name)) for name in names}
    own = {"resource": "JOINT-GEN", "registration": "KESTREL-REG", "meter": "KESTREL-M1"}
    drawn = 0
    for method, path in own_routes(product.stack, "console"):
        if method == "GET" and not path.startswith(("/v1/", "/internal/", "/metrics", *HEALTH, *SIGNING_IN)):
            for query in (own, theirs):
                with browser.stream("GET", filled(path), params=query) as answer:
                    if "event-stream" in answer.headers.get("Content-Type", ""):
                        first = next(line for line in answer.iter_lines() if line.startswith("data:"))
                        answer = httpx.Response(200, html=first, request=answer.request)
                    answer.read()
                assert answer.status_code < 500, answer.url
                assert not rivals.shown_by(answer), answer.url
                drawn += "KESTREL" in answer.text
    assert drawn


def test_nothing_that_a_participant_sees_moves_with_anothers_readings(product, reads, rivals):
    """This finds what no search for a figure can: a total that has the rival's in it."""

    def answers(key):
        product.catch_up()
        first = (next(each.requests(rivals)) for each in reads if each.path != "/v1/status")
        return {path: product.http(key).get(path, params=query).text.split("},{") for path, query in first}

    before, bills = answers(product.own_key), product.operator.rows("/v1/bills")

    product.client(product.rivals_key).submit("readings", hourly("ZUGZWANG-M1", 6001.13, (11, 14)))

    for path, answer in answers(product.own_key).items():
        assert answer == before[path], path
    assert not product.operator.rows("/v1/bills").equals(bills)


def test_a_read_only_key_changes_nothing_and_a_participant_only_what_is_meant(product, operations, rivals):
    changes = [each for each in operations if each.method != "GET"]

    def not_forbidden(key):
        return {
            (each.method, each.path)
            for each in changes
            for path, query in [next(each.requests(rivals))]
            if product.http(key).request(each.method, path, params=query, json={}).status_code != 403
        }

    assert not_forbidden(product.key("read_only")) == {
        ("POST", "/v1/sign-in-links"),
        ("POST", "/v1/reconciliations"),
    }
    assert not_forbidden(product.own_key) == PARTICIPANTS_MAY


def test_what_a_participant_may_change_stops_at_its_own(product):
    own, readings = product.http(product.own_key), hourly("ZUGZWANG-M1", 1)
    alert = product.operator.rows("/v1/alerts", participant=RIVAL)["id"][0]

    assert own.post("/v1/readings", content=readings).json()["rejected"] == 1
    assert own.post("/v1/files", content=readings).json()[0]["rejected"] == 1
    assert own.put("/v1/alerts/rules", params={"participant": RIVAL}, json={}).status_code == 403
    assert own.post(f"/v1/alerts/{alert}/acknowledge").status_code == 404
    for others in (product.operator, product.client(product.rivals_key)):
        theirs = {"submission": others.submit("readings", readings).submission, "sender": RIVAL}
        assert own.post("/v1/undos", params=theirs).status_code == 404
        assert own.get("/v1/changes", params=theirs).status_code == 404
