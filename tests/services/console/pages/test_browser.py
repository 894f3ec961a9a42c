"""The console in real Chromium. Any error in the browser's own console fails the test."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.services.console.pages.afternoon import LOADS, REGISTRATION, RESOURCE, SELLER, SHORT, SILENT
from tests.support.servers import in_ci

_PATIENCE_MS = 60_000
expect.set_options(timeout=_PATIENCE_MS)


@pytest.fixture(scope="module")
def chromium():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if in_ci() else pytest.skip)("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


@contextmanager
def opened(chromium, client, **options):
    """In a zone far from PJM's, which must make no difference."""
    with chromium.new_context(timezone_id="Asia/Tokyo", **options) as context:
        page, errors = context.new_page(), []
        page.set_default_timeout(_PATIENCE_MS)
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", errors.append)
        page.on(
            "dialog", lambda dialog: dialog.accept() if dialog.type == "confirm" else errors.append(dialog)
        )
        page.goto(client.sign_in_link())
        yield page
        assert errors == []


def tile(page, label):
    return page.locator(".tile", has=page.locator("dt", has_text=label)).locator("dd > b")


def test_three_clicks_lead_from_the_board_to_the_site_that_is_short(chromium, afternoon, product):
    with opened(chromium, product.operator) as page:
        page.locator("#standings").get_by_role("link", name=SELLER).click()
        page.locator("#standings").get_by_role("link", name=RESOURCE).click()
        page.locator("#registrations").get_by_role("link", name=SHORT).click()

        expect(page.locator("h1")).to_contain_text(SHORT)
        expect(page.locator(".trail a")).to_have_text(["Board", SELLER, RESOURCE, REGISTRATION])
        expect(tile(page, "Measured short")).to_have_text("1,000.0 kW")
        page.locator(".columns a").first.hover()
        expect(page.locator(".readout")).to_contain_text("14:00–14:05 · level 1,000.0 kW · load 2,000.0 kW")


def test_on_a_phone_no_page_is_wider_than_the_screen(chromium, afternoon, product):
    with opened(
        chromium, product.operator, viewport={"width": 360, "height": 740}, color_scheme="dark"
    ) as page:
        site = page.locator("#calls").get_by_role("link", name=SHORT).get_attribute("href")
        for path in ("/", site, "/events", "/alerts", "/bills", "/coverage", "/upload"):
            assert page.goto(product.stack.url + path).ok
            assert page.evaluate("document.documentElement.scrollWidth") == 360, path


def test_an_upload_gets_its_receipt(chromium, afternoon, seller):
    rows = "".join(
        f"{meter},{afternoon.at('09:00').isoformat()},5,900\n" for meter in (SILENT, "ZUGZWANG-M1")
    )
    file = {"name": "late.csv", "mimeType": "text/csv", "buffer": f"meter,start,minutes,kw\n{rows}".encode()}
    with opened(chromium, seller) as page:
        page.get_by_role("link", name="Upload").first.click()
        page.locator("input[type=file]").set_input_files(file)
        page.get_by_role("button", name="Upload").click()

        expect(tile(page, "Accepted")).to_have_text("1")
        expect(tile(page, "Rejected")).to_have_text("1")
        assert seller.rows("/v1/readings", meter=SILENT)["kw"].to_list() == [900]


def test_an_operator_declares_a_dispatch_and_ends_it(chromium, afternoon, product):
    with opened(chromium, product.operator) as page:
        page.get_by_role("link", name="Events").click()
        form = page.locator("#declare-dispatch")
        form.get_by_label("Area").select_option("PECO")
        form.get_by_label("Reduction due").fill(f"{afternoon.day}T14:10")
        form.get_by_role("button").click()
        page.get_by_role("button", name="Declare it").click()  # it reaches no one
        event = page.locator("#events tr", has_text="PECO")
        expect(event).to_contain_text("Under way")

        declared = page.locator("#declared li", has_text="PECO")
        declared.locator("summary").click()
        declared.get_by_role("button", name="Set the end").click()
        expect(page.locator("h1")).to_contain_text("End the dispatch for PECO at")
        page.get_by_role("button", name="Set the end").click()

        expect(event).to_contain_text("14:10–14:30")
        expect(event).to_contain_text("Ended")


def test_a_page_that_cannot_update_says_so(chromium, afternoon, seller):
    with opened(chromium, seller) as page:
        page.route("**/live?*", lambda route: route.fulfill(content_type="text/event-stream", body=""))
        page.reload()
        expect(page.locator("#stale")).to_contain_text("These figures are not updating")

        page.unroute("**/live?*")
        expect(page.locator("#stale")).to_be_hidden()


def test_the_board_updates_by_itself_and_an_alert_can_be_acknowledged(chromium, own_afternoon, seller):
    with opened(chromium, seller) as page:
        expect(page.locator("#connection")).to_have_text("Live")
        shortfall = page.locator("#open-alerts li", has_text="Shortfall").first
        with page.expect_navigation():
            shortfall.get_by_role("button", name="Acknowledge").click()
        assert "acknowledged" in seller.rows("/v1/alerts", type="shortfall")["state"]
        page.evaluate("window.neverReloaded = true")
        drawn = page.locator("svg.actual-line path").get_attribute("d")

        own_afternoon.read("14:30", "14:35", LOADS | {SHORT: 1400})

        expect(tile(page, "Measured short")).to_have_text("0.40 MW")
        expect(tile(page, "Charges so far")).to_have_text("$960.00")
        expect(page.locator("svg.actual-line path")).not_to_have_attribute("d", drawn)
        assert page.evaluate("window.neverReloaded")
