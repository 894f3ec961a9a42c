"""Billing's listings have the rows that OpenAPI describes, and a report shows a seller only its own."""

from datetime import date

import pytest

from capsettle.formats.case_folder import read_case
from capsettle.replay.player import close_days, play
from capsettle_billing.reports import REPORTS
from capsettle_billing.wiring import service
from tests.support.paths import CASES
from tests.support.provider import CENTS_PER_MW

PAGES = {
    route.path: route.response_model
    for router in service.routers
    for route in router.routes
    if "GET" in route.methods
}
# A worked case in which each report has rows.
CASE_WITH_REPORT = {
    "capacity": "capacity-deficiency",
    "tests": "capacity-demand-test",
    "frr_obligations": "frr",
    "replacement_requests": "replacement",
}


def assert_as_described(client, route, **path_parameters):
    body = client.request("GET", route.format(**path_parameters)).json()
    assert body["items"]
    for row, item in zip(PAGES[route].model_validate(body).items, body["items"], strict=True):
        assert list(type(row).model_fields) == list(item)


@pytest.mark.parametrize(
    "route",
    [
        "/v1/performance",
        "/v1/performance/sellers",
        "/v1/bills",
        "/v1/ledger",
        "/v1/ledger/balances",
        "/v1/stop-loss",
        "/v1/exposure",
        "/v1/statements",
    ],
)
def test_a_listing_has_the_described_rows_for_an_operator_and_for_a_seller(product, route):
    assert_as_described(product.operator, route)
    assert_as_described(product.client(product.own_key), route)


def test_a_seller_is_not_shown_the_ledger_columns_that_reveal_others(product):
    operators = product.operator.rows("/v1/ledger").columns
    sellers = product.client(product.own_key).rows("/v1/ledger").columns

    assert operators[:2] == ["posting", "entry"]
    assert sellers == [name for name in operators if name not in ("entry", "correlation_ids")]


@pytest.mark.parametrize("name", REPORTS)
def test_a_report_has_its_declared_schema_and_shows_a_seller_only_its_own_rows(new_pipeline, name):
    market, report = new_pipeline(), REPORTS[name]
    play(market.operator, read_case(CASES / CASE_WITH_REPORT[name]).case, shuffle=1)

    rows = market.operator.rows(f"/v1/reports/{name}")
    assert rows.schema == report.schema
    assert_as_described(market.operator, "/v1/reports/{report}", report=name)

    owner = rows[report.owner_column].drop_nulls()[0]
    with market.participant(owner) as seller:
        assert seller.rows(f"/v1/reports/{name}").equals(rows.filter(**{report.owner_column: owner}))
    with market.participant("A stranger") as stranger:
        assert stranger.rows("/v1/reports").is_empty()


def test_the_stop_loss_can_be_listed_as_it_stood_at_a_time(csp):
    csp.register().dispatch()
    csp.report(2000)  # 1 MW short for twelve intervals from 14:00

    def used_cents(end):
        return csp.rows("/v1/stop-loss", end=csp.at(end).isoformat())["used_cents"].to_list()

    assert used_cents("14:00") == [0]
    assert used_cents("14:20") == [4 * CENTS_PER_MW]
    assert used_cents("15:00") == [12 * CENTS_PER_MW]


def test_an_issued_month_is_listed_with_who_issued_it(csp):
    csp.register().dispatch()
    csp.report(2000)
    csp.product.caught_up()
    close_days(csp.operator)
    assert csp.rows("/v1/issued-bills").is_empty()

    csp.operator.request("POST", "/v1/issued-bills", json={"early": True})

    issues = csp.rows("/v1/issued-bills")
    assert issues.select("bill_month", "issued_by").rows() == [(date(2028, 10, 1), "operator")]
    assert_as_described(csp.operator, "/v1/issued-bills")
