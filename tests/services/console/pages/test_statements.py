"""Statements and Compare, after a correction between two issued bills and another since.

July's charge is $6,538.02, over eight bills. The corrections make it $6,326.58 and then $6,115.20.
"""

import re
from datetime import UTC, datetime

import pytest

from capsettle.contracts.findings import InputError
from capsettle.formats.case_folder import read_case
from capsettle.replay import player
from capsettle.replay.submissions import in_random_order
from tests.services.console.pages.browsing import links, post, signed_in, words
from tests.support.paths import SETTLEMENT_EXAMPLE

MONTHLY = "participant,bill_month,line,amount\n"


@pytest.fixture(scope="module")
def product(open_pipeline):
    with open_pipeline(scope="portfolio") as running:
        operator = running.operator
        operator.set_clock(datetime(2027, 7, 1, tzinfo=UTC))
        player.send(operator, in_random_order(read_case(SETTLEMENT_EXAMPLE / "case").case, 1))
        for month, kw in (("2026-10", 1050), ("2026-11", 950)):
            running.caught_up()
            operator.request("POST", "/v1/issued-bills", json={"bill_month": month})
            reading = {"meter": "COLD-STORE", "start": "2026-07-15T17:00:00-04:00", "minutes": 60, "kw": kw}
            operator.request("POST", "/v1/readings", json=[reading])
        running.caught_up()
        yield running


@pytest.fixture(scope="module")
def browser(product):
    with signed_in(product.operator) as session:
        yield session


def compare(product, sheet, **params):
    return product.operator.request("POST", "/v1/reconciliations", content=sheet, params=params).json()


def compare_on_page(browser, sheet, **fields):
    return post(browser, "/reconcile", files={"file": ("pjm.csv", sheet.encode())}, **fields)


@pytest.mark.parametrize("format", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("month", "due", "agrees_with"),
    [
        ("2026-10", "817.26", "issued"),
        ("2026-11", "764.40", "issued and today"),
        ("2026-12", "711.54", "draft"),
        ("2027-01", "764.40", "today"),
    ],
)
def test_a_statement_agrees_with_itself_and_says_as_what(product, format, month, due, agrees_with):
    sheet = product.operator.request("GET", "/v1/statement", params={"bill_month": month, "format": format})
    found = compare(product, sheet.content)
    assert (found["compared"], found["agreeing"], found["ours"], found["pjm"]) == (1, 1, due, due)
    assert [row["agrees_with"] for row in found["agreements"]] == [agrees_with]


def test_todays_figure_agrees_too_and_a_real_difference_shows_both(browser):
    sheet = (
        MONTHLY + "CSP-A,2026-10,non_performance_charge,764.40\nCSP-A,2026-12,non_performance_charge,900\n"
    )
    page = words(compare_on_page(browser, sheet).text)
    assert "Today $764.40 $817.26 issued $764.40" in page
    assert "$711.54 draft $764.40 $900.00 $135.60 Only the amount" in page
    assert "None" not in page


def test_a_difference_by_interval_names_only_figures_that_both_gave_and_links_to_ours(browser):
    sheet = "start,resource,actual_mw,charge\n2026-07-15 17:00,DR-1,,1\n2026-07-15 17:05,DR-1,1.5,2\n"
    page = compare_on_page(browser, sheet).text
    assert "$12.58 $1.00 −$11.58 Only the amount" in words(page)
    assert "Actual MW: ours 1.925, PJM's 1.5" in words(page)
    link = next(link for link in links(page) if "DR-1&start=2026-07-15T17%3A00" in link)
    assert "17:00 EDT Final $12.58" in words(browser.get(link).text)


def test_a_misspelt_participant_is_refused_with_the_nearest_name(product, browser):
    nameless = "bill_month,line,amount\n2026-10,non_performance_charge,1\n"
    for answer in (
        compare_on_page(browser, nameless, participant="CPS-A"),
        compare_on_page(browser, MONTHLY + "CPS-A,2026-10,non_performance_charge,1\n"),
    ):
        assert answer.status_code == 422
        assert "no participant named 'CPS-A'; did you mean 'CSP-A'?" in words(answer.text)
    with product.participant("CPS-A") as stranger, pytest.raises(InputError) as refusal:
        stranger.request("POST", "/v1/reconciliations", content=nameless.encode())
    assert str(refusal.value) == "there is no participant named 'CPS-A'"


@pytest.mark.parametrize(
    "command",
    ["keys create key-of-{0} --participant {0}", "alerts destinations add {0} {1} --participant {0}"],
)
def test_a_key_or_destination_for_a_misspelt_participant_warns(product, run, receivers, command):
    where = {"CAPSETTLE_URL": product.stack.url, "CAPSETTLE_KEY": product.stack.operator_key}
    url = receivers().url
    warning = "warning: no commitment or obligation names csp_a yet; did you mean 'CSP-A'?"
    assert warning in run(command.format("csp_a", url), **where)
    assert "warning" not in run(command.format("CSP-A", url), **where)


@pytest.mark.parametrize(
    ("month", "arithmetic"),
    [
        ("2026-10", ["6538.02 / 8 Instalment 1 of 8"]),
        ("2026-11", ["6326.58 / 8 Instalment 2 of 8", "790.83 − 817.26"]),
        ("2026-12", ["6115.20 / 8 Instalment 3 of 8", "764.40 − 790.83", "764.40 − 790.83"]),
    ],
)
def test_each_line_of_a_statement_links_to_the_arithmetic_of_its_very_amount(browser, month, arithmetic):
    page = browser.get("/statement", params={"bill_month": month}).text
    amounts = re.findall(r'<a class="why" .*?</a>', page)
    for amount, numbers in zip(amounts, arithmetic, strict=True):
        explanation = browser.get(*links(amount)).text
        assert re.search(r'<p class="now"><b>(.*?)</b>', explanation)[1] == words(amount)
        assert numbers in words(explanation)
    assert {browser.get(link).status_code for link in links(page)} == {200}


def test_a_line_that_no_longer_exists_is_still_explained_and_so_is_its_refund(product, browser):
    for table in ("actions", "dispatches"):
        product.operator.withdraw(table, (SETTLEMENT_EXAMPLE / "case" / f"{table}.csv").read_bytes())
    product.caught_up()
    explained = {}
    for month in ("2026-10", "2026-12"):
        page = browser.get("/statement", params={"bill_month": month}).text
        for amount in re.findall(r'<a class="why" .*?</a>', page):
            explained[words(amount)] = words(browser.get(*links(amount)).text)
    assert explained.keys() == {"$817.26", "−$790.83"}
    assert "0.00 − (-6538.02)" in explained["$817.26"]
    assert "0.00 − 790.83 −$790.83" in explained["−$790.83"]
