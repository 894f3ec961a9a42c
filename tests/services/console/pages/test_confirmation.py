"""No upload or form replaces a row, or moves a settled amount, without showing it and asking."""

import html
import re

import pytest

from tests.services.console.pages.browsing import confirm, post, signed_in, words

DISPATCH = "/events?table=dispatches&change="
SITES = "registration,resource,meter,method,plc_kw,loss_factor,summer_kw\n"


@pytest.fixture
def event(csp):
    """1 MW short from 14:00 to 15:00, which costs $600."""
    csp.register().dispatch()
    csp.operator.set_clock(csp.at("15:30"))
    csp.report(2000)
    assert csp.billed_cents() == 60_000
    return csp


@pytest.fixture
def browser(csp):
    with signed_in(csp.operator) as session:
        yield session


def upload(browser, data, name="meter.csv", **fields):
    return post(browser, "/upload", files={"file": (name, data)}, **fields)


def test_new_rows_on_a_provisional_day_are_stored_without_a_question(csp, browser):
    csp.register().dispatch()
    assert "Stored meter.csv, from operator" in words(upload(browser, csp.readings(2000)).text)
    assert csp.billed_cents() == 60_000


def test_the_first_file_sent_again_does_not_undo_its_correction_in_silence(event, browser):
    confirm(browser, upload(browser, event.readings(1500)))
    assert event.billed_cents() == 30_000

    question = upload(browser, event.readings(2000), name="<b>first</b>.csv")

    text = words(question.text)
    assert "Store <b>first</b>.csv?" in text
    assert "Corrected 12" in text
    assert "Non-Curtailment Charge CSP-1 · Jul 2028 $300.00 $600.00 +$300.00" in text
    assert "is the file out of date?" in text
    assert event.billed_cents() == 30_000


def test_cancelling_changes_nothing_and_confirming_twice_changes_it_once(event, browser):
    question = upload(browser, event.readings(1500))
    assert post(browser, f"{question.url}&cancel=true").url.path == "/upload"
    assert post(browser, str(question.url)).status_code == 404
    assert event.billed_cents() == 60_000

    question = upload(browser, event.readings(1500))
    confirm(browser, question)
    event.report(1000)
    confirm(browser, question)
    assert event.billed_cents() == 0


def test_no_one_else_can_see_or_confirm_a_question(event, browser):
    question = upload(browser, event.readings(1500))
    with event.product.participant(event.name) as seller, signed_in(seller) as other:
        assert other.get(question.url).status_code == post(other, str(question.url)).status_code == 404


def test_an_hourly_correction_over_five_minute_readings_says_that_it_does_not_count(event, browser):
    receipt = upload(browser, event.readings(1000, count=1, minutes=60))

    assert "Not counted 1 are stored, but other readings count instead" in words(receipt.text)
    assert event.billed_cents() == 60_000


def test_late_readings_for_a_closed_day_are_marked_and_asked_about(csp, browser):
    csp.register().dispatch()
    csp.operator.close_day(csp.day)
    assert csp.billed_cents() == 120_000

    question = upload(browser, csp.readings(2000))

    assert "Final $1,200.00 $600.00 −$600.00" in words(question.text)
    assert "2028-07-02 is closed" in words(confirm(browser, question).text)


def test_a_one_row_file_keeps_the_registrations_other_sites_unless_told_otherwise(event, browser):
    one_site = f"{SITES}R-1,DR-1,M-2,fsl,500,1,0\n".encode()

    upload(browser, one_site, name="sites.csv")
    assert event.rows("/v1/registrations")["meter"].to_list() == ["M-1", "M-2"]

    question = upload(browser, one_site, name="sites.csv", replace="on")
    assert "Removed 1 would be gone" in words(question.text)
    confirm(browser, question)
    assert event.rows("/v1/registrations")["meter"].to_list() == ["M-2"]


def test_a_misspelt_seller_is_pointed_out_and_can_be_undone_from_its_receipt(event, browser):
    header = "resource,seller,first_day,last_day,owned_mw,ucap_mw,icap_mw"
    receipt = upload(browser, f"{header}\nDR-1,CSP 1,2028-06-01,2029-05-31,2,2,2\n".encode(), name="mw.csv")
    assert "CSP 1 is nearly CSP-1" in words(receipt.text)
    assert event.billed_cents() != 60_000

    question = post(browser, html.unescape(re.search(r'action="(/undo[^"]*)', receipt.text)[1]))
    assert "undoes an earlier submission" in words(confirm(browser, question).text)

    assert event.rows("/v1/bills").drop_nulls("participant")["participant", "amount_cents"].rows() == [
        ("CSP-1", 60_000)
    ]


def test_an_event_is_ended_now_and_not_when_its_page_was_opened(csp, browser):
    csp.register().dispatch(end=None)
    csp.operator.set_clock(csp.at("14:10"))
    assert re.search(
        r'Ends at, if not now <input type="datetime-local" name="end" value=""',
        browser.get("/events").text,
    )
    csp.operator.set_clock(csp.at("14:50"))
    assert csp.billed_cents() == 110_000  # through the interval that is running

    question = post(
        browser, DISPATCH + "end", area="RTO", registration="R-1", start=csp.at("14:00").isoformat()
    )

    assert "End the dispatch for R-1 at Jul 2, 2028, 14:50 EDT?" in words(question.text)
    assert "$1,100.00 $1,000.00 −$100.00" in words(question.text)
    assert "The end is recorded" in words(confirm(browser, question).text)
    assert csp.billed_cents() == 100_000


def test_closing_a_day_while_its_event_runs_is_asked_about(event, browser):
    running = "An event of this day is not over"
    assert running not in words(post(browser, f"/day?day={event.day}&change=close").text)

    event.dispatch("15:00", "17:00")
    question = post(browser, f"/day?day={event.day}&change=close")

    assert running in words(question.text)
    assert event.rows("/v1/days")["final"].to_list() == [False]


def test_a_dispatch_that_reaches_no_one_is_a_warning_before_it_is_stored(event, browser):
    question = post(
        browser, DISPATCH + "declare", area="PECO", start="2028-07-03T14:00", end="2028-07-03T15:00"
    )

    assert question.url.path == "/confirm"
    assert "reaches no" in words(question.text)
    assert event.rows("/v1/dispatches").height == 1


def test_a_second_dispatch_warns_of_an_earlier_one_left_without_an_end(csp, browser):
    csp.register().dispatch(end=None)

    question = post(
        browser, DISPATCH + "declare", area="RTO", start="2028-07-05T14:00", end="2028-07-05T15:00"
    )

    assert question.url.path == "/confirm"
    assert "no end" in words(question.text)


def test_a_test_cannot_replace_a_live_dispatch(event, browser):
    times = {"start": "2028-07-02T14:00", "end": "2028-07-02T16:00"}

    answer = post(browser, DISPATCH + "declare", area="RTO", registration="R-1", kind="test", **times)

    assert answer.status_code == 422
    assert event.billed_cents() == 60_000
