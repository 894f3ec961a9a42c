"""The board where a dispatch has no results or no charge, and the links that lead down from it."""

from datetime import date

import pytest

from tests.services.console.pages.afternoon import (
    GOOD,
    LOADS,
    REGISTRATION,
    REGISTRY,
    RESOURCE,
    SHORT,
    SILENT,
    submit,
)
from tests.services.console.pages.browsing import links, signed_in, words


@pytest.fixture(scope="module")
def browser(seller):
    with signed_in(seller) as session:
        yield session


def dispatch(afternoons, start, end, **more):
    times = {"start": afternoons.at(start).isoformat(), "end": end and afternoons.at(end).isoformat()}
    submit(afternoons.product, "dispatches", [{"area": "BGE", **times, **more}])


def follow(browser, page, path):
    return browser.get(next(link for link in links(page) if link.startswith(f"{path}?"))).text


def test_an_open_dispatch_shows_whom_to_call_and_a_late_start_the_30_minute_rule(afternoons, browser):
    afternoons.next_day()
    dispatch(afternoons, "14:40", None)
    afternoons.read("14:15", "14:20", LOADS)
    in_lead_time = words(browser.get("/").text)
    afternoons.read("14:45", "14:50", LOADS | {SHORT: 1200})
    under_way = words(browser.get("/").text)
    dispatch(afternoons, "14:40", "15:30")

    assert "Sites to call 3" in in_lead_time
    assert f"{SHORT} 2,000.0 down to 1,000.0 14:15 {RESOURCE} {GOOD} 1,000.0" in in_lead_time
    assert f"{SILENT} No data" in in_lead_time
    assert f"{SHORT} 1,200.0 down to 1,000.0 14:45" in under_way
    assert "The hour 14:00–15:00 has under 30 minutes of dispatch, so under the 30-minute rule" in under_way
    assert "Upload resources" not in in_lead_time + under_way


def test_the_interval_stays_on_the_way_down_to_a_site(afternoons, browser):
    afternoons.next_day()
    dispatch(afternoons, "14:00", "14:30")
    afternoons.read("14:00", "14:05", {SHORT: 1900, GOOD: 1900, SILENT: 1000})  # the seller's worst
    afternoons.read("14:05", "14:30", {SHORT: 2000, GOOD: 1000, SILENT: 1000})  # the site's worst

    page = browser.get("/").text
    assert "Worst interval, 14:00–14:05" in words(page)
    assert "30-minute rule" not in words(page)
    assert "interval, 14:00–14:05" in words(follow(browser, page, "/site"))
    for path in ("/resource", "/registration", "/site"):
        page = follow(browser, page, path)
        assert "interval, 14:00–14:05" in words(page)


def test_a_participants_board_and_an_alerts_link_keep_to_their_own_events(
    afternoons, product, seller, browser
):
    afternoons.next_day()
    dispatch(afternoons, "10:00", "10:30", registration=REGISTRATION)
    afternoons.read("10:00", "10:10", {SHORT: 2500, GOOD: 1000})
    alert = seller.rows("/v1/alerts", type="shortfall", state="open")["id"].item()
    dispatch(afternoons, "12:00", "12:30", registration=REGISTRATION)
    dispatch(afternoons, "14:00", "14:30", area="COMED")
    afternoons.read("14:00", "14:05", LOADS)

    assert "12:00–12:30 Ended" in words(browser.get("/").text)
    with signed_in(product.operator) as operator:
        assert "14:00–14:30 Under way" in words(operator.get("/").text)
    site = words(follow(browser, browser.get("/alert", params={"id": alert}).text, "/site"))
    assert "10:00–10:30" in site
    assert "Chosen interval, 10:05–10:10" in site
    assert "Measured short 1,500.0 kW" in site


def test_an_ended_events_alert_shows_as_revised_and_then_as_withdrawn(afternoons, product, browser, run):
    afternoons.next_day()
    dispatch(afternoons, "14:00", "14:30", registration=REGISTRATION)
    afternoons.read("14:00", "14:30", LOADS)
    alert = product.operator.rows("/v1/alerts", type="shortfall", state="open")["id"].item()
    afternoons.read("14:55", "15:00", LOADS)
    afternoons.read("14:00", "15:00", {SHORT: 1500})
    revised = words(browser.get("/alert", params={"id": alert}).text)
    where = {"CAPSETTLE_URL": product.stack.url, "CAPSETTLE_KEY": product.stack.operator_key}
    listed = next(line for line in run("alerts list --state resolved", **where).splitlines() if alert in line)
    product.operator.withdraw(
        "dispatches", product.operator.rows("/v1/dispatches", start=afternoons.at("14:00"))
    )
    product.caught_up()
    withdrawn = words(browser.get("/alert", params={"id": alert}).text)

    assert "Resolved Revised Revised:" in revised
    assert "by 500 kW. Charges for measured shortfalls in this event: $450.00. Furthest short" in revised
    assert "revised" in listed.split()
    assert "Resolved Withdrawn Withdrawn:" in withdrawn
    assert "$" not in withdrawn.partition("History")[0]


def test_coverage_of_a_closed_day_says_that_it_is_final(afternoons, product, browser):
    afternoons.next_day()
    dispatch(afternoons, "14:00", "14:30")
    afternoons.read("14:00", "15:00", LOADS)
    before = words(browser.get("/coverage", params={"day": str(afternoons.day)}).text)
    product.operator.close_day(afternoons.day)
    product.caught_up()
    after = words(browser.get("/coverage", params={"day": str(afternoons.day)}).text)

    assert ("Due by" in before, "This day is final" in before) == (True, False)
    assert ("Due by" in after, "This day is final" in after) == (False, True)


def test_a_non_pai_event_before_june_2028_says_what_it_would_cost(afternoons, product, browser):
    year = {"first_day": "2027-06-01", "last_day": "2028-05-31"}
    submit(product, "commitments", [row | year for row in REGISTRY["commitments"]])
    submit(product, "parameters", [row | {"delivery_year": "2027/2028"} for row in REGISTRY["parameters"]])
    afternoons.day = date(2027, 7, 20)
    dispatch(afternoons, "14:00", "16:00")
    afternoons.read("14:00", "14:30", LOADS)

    board = words(browser.get("/").text)

    assert "Charges so far $0.00" in board
    assert "A Non-PAI Event carries no charge until 2028/2029." in board
    # Six intervals of 1 MW short and 0.5 MW silent, at half of $300.
    assert "so far would cost $900.00 before any stop-loss, and $450.00 more if no data comes." in board
