"""Bills that are pending, held back or the worst case, and listings asked with a misspelt filter."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest

from capsettle.cli.connection import with_client
from capsettle.contracts.findings import InputError
from tests.services.console.pages.browsing import links, signed_in, words
from tests.support.paths import SETTLEMENT_EXAMPLE

CASE, RATIOS = SETTLEMENT_EXAMPLE / "case", (SETTLEMENT_EXAMPLE / "pjm-ratios.csv").read_bytes()


@pytest.fixture(scope="module")
def product(open_pipeline):
    with open_pipeline(scope="portfolio") as running:
        yield running


@pytest.fixture(scope="module")
def browser(product):
    with signed_in(product.operator) as session:
        yield session


@pytest.fixture(scope="module")
def pages(product, browser):
    """The Bills page at each stage of loading the example, whose parameters come last."""
    operator, seen = product.operator, {}
    operator.set_clock(datetime(2026, 7, 16, tzinfo=UTC))
    with product.stack.holding("assessment"):
        for table in ("resources", "commitments", "registrations", "actions", "dispatches", "readings"):
            operator.submit(table, (CASE / f"{table}.csv").read_bytes())
        seen["behind"] = browser.get("/bills")
    product.caught_up()
    seen["held back"] = browser.get("/bills")
    operator.submit("parameters", (CASE / "parameters.csv").read_bytes())
    product.caught_up()
    seen["worst case"], seen["statement"] = browser.get("/bills"), browser.get("/statement")
    return seen


@pytest.mark.parametrize(
    ("stage", "reason"),
    [("behind", "Assessment is behind: intervals are being assessed"), ("held back", "is held back:")],
)
def test_pending_figures_say_so_and_why(pages, stage, reason):
    assert pages[stage].status_code == 200
    page = words(pages[stage].text)
    assert "These figures are pending" in page
    assert reason in page
    assert "nothing to bill" not in page


def test_worst_case_amounts_are_marked_until_pjms_sheet_of_ratios_is_uploaded(pages, product, browser):
    marked = pages["worst case"].text
    assert "$6,538.02 Provisional Worst case" in words(marked)
    assert "Oct 2026 CSP-A Draft Worst case" in words(marked)
    assert "pending" not in words(marked)
    assert "/upload" in links(marked.partition("Amounts marked")[2])
    assert "Non-Performance Charge Worst case" in words(pages["statement"].text)
    rate = {"start": "2026-07-15T17:00:00-04:00", "kind": "pai", "credit_rate": 99}
    product.operator.request("POST", "/v1/published", json=[rate])

    (receipt,) = product.operator.submit_file(RATIOS, filename="pjm-ratios.csv")
    product.caught_up()

    assert (receipt.table, receipt.accepted, receipt.corrected) == ("published", 5, 1)
    published = product.operator.rows("/v1/published").select("balancing_ratio", "credit_rate").rows()
    assert published == [(Decimal("0.92"), 99)] + [(Decimal("0.92"), None)] * 5
    page = words(browser.get("/bills").text)
    assert "$2,511.54" in page
    assert "Worst case" not in page
    with pytest.raises(InputError, match="holds published, not readings"):
        product.operator.submit("readings", RATIOS)


def test_figures_that_assessment_holds_back_say_so(pages, product, browser):
    site = {"registration": "W", "resource": "DR-1", "meter": "W", "method": "fsl", "loss_factor": 1}
    loads = {"plc_kw": 9, "summer_kw": 1, "winter_peak_kw": 9, "winter_kw": 1}
    winter = {"area": "PECO", "start": "2027-01-15T08:00:00-05:00", "end": "2027-01-15T09:00:00-05:00"}
    product.operator.request("POST", "/v1/registrations", json=[site | loads])
    product.operator.request("POST", "/v1/dispatches", json=[winter])
    product.caught_up()
    for path in ("/bills", "/statement"):
        assert "Assessment is held back:" in words(browser.get(path).text)


def test_a_listing_names_the_parameters_that_it_ignored(pages, product):
    with pytest.warns(UserWarning, match="/v1/resources ignored 'participnt', 'é,x', which it does not take"):
        page, file = (
            product.operator.request(
                "GET", "/v1/resources", params={"participnt": "X", "é,x": "", "format": kind}
            )
            for kind in ("json", "csv")
        )
    assert (page.json()["total"], page.json()["ignored_parameters"]) == (2, ["participnt", "é,x"])
    assert file.headers["X-Ignored-Parameters"] == "participnt,%C3%A9%2Cx"
    known = {"seller": "CSP-A", "start": "2026-07-15T17:00:00Z", "limit": 1}
    answer = product.operator.request("GET", "/v1/performance", params=known)
    assert "ignored_parameters" not in answer.json()
    assert "X-Ignored-Parameters" not in answer.headers


def test_a_command_prints_the_warning(product, capsys):
    command = with_client(lambda client: client.rows("/v1/resources", participnt="X"))
    command(url=product.stack.url, key=product.stack.operator_key, data=None)
    assert capsys.readouterr().err == "warning: /v1/resources ignored 'participnt', which it does not take\n"
