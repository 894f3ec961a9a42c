"""The pages of a running product, without a browser."""

from urllib.parse import parse_qs, urlsplit

import httpx
import psycopg
import pytest
from redis import Redis

from tests.services.console.pages.afternoon import (
    GOOD,
    LOADS,
    REGISTRATION,
    RESOURCE,
    RIVAL,
    SELLER,
    SHORT,
    SILENT,
)
from tests.services.console.pages.browsing import confirm, links, page_with, post, signed_in, stream, words


@pytest.fixture(scope="module")
def browser(seller):
    with signed_in(seller) as session:
        yield session


@pytest.fixture(scope="module")
def operator(product):
    with signed_in(product.operator) as session:
        yield session


@pytest.fixture(scope="module", autouse=True)
def when_empty(operator):
    return {
        path: words(operator.get(path).text) for path in ("/", "/events", "/bills", "/coverage", "/upload")
    }


def test_an_empty_installation_says_what_to_do_next(when_empty):
    assert "Upload parameters, resources, commitments and registrations" in when_empty["/"]
    assert "Declare one with the forms" in when_empty["/events"]
    assert "There is nothing to bill" in when_empty["/bills"]
    assert "No data is owed" in when_empty["/coverage"]
    assert "Nothing has been sent yet" in when_empty["/upload"]


def test_the_board_keeps_what_is_measured_apart_from_what_is_silent_or_still_to_come(afternoon, browser):
    board = words(browser.get("/").text)

    assert "Measured short 1.00 MW 2.00 actual of 3.50 expected" in board
    assert "No data yet 0.50 MW" in board
    assert "Charges so far $900.00 $450.00 more if no data comes" in board
    assert "Projected to 16:00 $3,600" in board
    assert f"{SHORT} {RESOURCE} 2,000.0 1,000.0 1.00 No data yet 1 site, by MW at stake {SILENT}" in board


def test_before_any_interval_has_ended_nothing_is_charged(afternoon, product, browser):
    product.operator.set_clock(afternoon.at("13:45"))
    paths = {"/": {}, "/sites": {}, "/resource": {"resource": RESOURCE}, "/site": {"meter": SHORT}}
    board, *below = (words(browser.get(path, params=query).text) for path, query in paths.items())
    product.operator.set_clock(afternoon.at("14:30"))
    product.caught_up()

    assert "Upcoming Provisional" in board
    assert "Charges so far $0.00 $0.00 in credits" in board
    assert all("No interval has ended yet" in page for page in below)


def test_a_generator_does_not_drown_demand_response(afternoon, operator):
    assert "Measured short 6.00 MW" in words(operator.get("/").text)
    supply = words(operator.get("/", params={"group": "supply"}).text)
    assert "Measured short 400.00 MW" in supply
    assert "Charges so far $480,000.00" in supply


def test_the_stop_loss_used_leaves_out_intervals_to_come_and_the_bills_say_that_they_do_not(
    afternoon, seller, browser
):
    so_far, in_all = (
        seller.rows("/v1/stop-loss", end=end)["used_cents"].item() for end in (afternoon.at("14:30"), None)
    )

    assert in_all - so_far == 18 * 525_00
    assert "count $9,450.00 of charges for declared intervals that have not ended" in words(
        browser.get("/bills").text
    )


def test_every_link_leads_to_a_page_with_names_as_text_and_nothing_of_a_rival(afternoon, browser):
    waiting, seen, text = ["/"], set(), ""
    while waiting:
        link = urlsplit(waiting.pop())
        shape = (link.path, *sorted(parse_qs(link.query).keys() - {"at", "event", "during", "group"}))
        if shape not in seen and not link.path.startswith("/v1/"):
            seen.add(shape)
            answer = browser.get(link.geturl())
            assert answer.status_code == 200, link.geturl()
            for markup in ("kestrel <b>", "<img src=x", "<script>", "zugzwang"):
                assert markup not in answer.text.lower(), link.geturl()
            waiting += links(answer.text)
            text += words(answer.text)

    paths = {path for path, *_ in seen}
    assert {"/site", "/registration", "/resource", "/sites", "/alert", "/statement", "/explain"} <= paths
    assert all(name in text for name in (SELLER, RESOURCE, REGISTRATION, SHORT))


@pytest.mark.parametrize(
    ("path", "query"),
    [
        ("/", {"seller": RIVAL}),
        ("/resource", {"resource": "ZUGZWANG-DR"}),
        ("/registration", {"registration": "ZUGZWANG-REG"}),
        ("/site", {"meter": "ZUGZWANG-M1"}),
        ("/bills", {"participant": RIVAL}),
        ("/statement", {"participant": RIVAL}),
        ("/explain", {"participant": RIVAL}),
    ],
)
def test_a_rivals_page_is_refused(afternoon, operator, browser, path, query):
    assert operator.get(path, params=query).status_code == 200
    assert browser.get(path, params=query).status_code in (403, 404)


@pytest.mark.parametrize("target", ["/site", "/?at=noon", "/?page=0", "/alert?id=history", "/coverage?day=1"])
def test_a_bad_address_gets_a_page_that_says_so(afternoon, browser, target):
    answer = browser.get(target)
    assert (answer.status_code, answer.headers["Content-Type"]) == (422, "text/html; charset=utf-8")


@pytest.mark.parametrize("path", ["/events", "/day", "/upload", "/alert/acknowledge", "/bills", "/reconcile"])
def test_a_form_without_its_token_is_refused(operator, path):
    assert operator.post(path, data={"csrf_token": "0" * 64}).status_code == 403


def test_a_drill_is_shown_as_one(afternoon, product, browser):
    posting = (
        "1",
        "1",
        "Manual Load Dump Action",
        "Action",
        "PJM-RTO",
        "drill",
        *map(afternoon.at, ("14:25", "14:35")),
    )
    with psycopg.connect(
        product.stack.environment()["CAPSETTLE_DATABASE_URL"]
    ) as database:  # as the poller would
        columns = 'key, posting, type, priority, region, effect, start, "end"'
        database.execute(
            f"INSERT INTO emergency.postings ({columns}) VALUES ({', '.join(['%s'] * 8)})", posting
        )

    assert "PJM has posted Manual Load Dump Action as a drill" in words(browser.get("/").text)
    assert "14:25–14:35 Drill: nothing is settled" in words(browser.get("/events").text)


def test_only_an_operator_declares(afternoon, browser):
    assert "Declare" not in words(browser.get("/events").text)
    assert (
        post(
            browser, "/events?table=dispatches&change=declare", area="RTO", start="2028-08-01T12:00"
        ).status_code
        == 403
    )


def test_a_time_that_comes_twice_must_be_told_apart_and_a_declaration_can_be_withdrawn(
    afternoon, product, operator
):
    path, action = "/events?table=actions&change=", {"action": "Primary Reserve Warning", "area": "DOM"}
    times = {"start": "2028-11-05T01:30", "end": "2028-11-05T03:00"}

    assert "choose EDT or EST" in post(operator, path + "declare", **action, **times).text
    assert (
        "must be after"
        in post(operator, path + "declare", **action, start=times["end"], end="2028-11-05T02:30").text
    )
    declared = post(operator, path + "declare", **action, **times, start_zone="EST")
    assert confirm(operator, declared).status_code == 200
    start = product.operator.rows("/v1/actions").filter(area="DOM")["start"].item()
    assert start.isoformat() == "2028-11-05T06:30:00+00:00"

    confirm(operator, post(operator, path + "withdraw", **action, start=start.isoformat()))
    assert product.operator.rows("/v1/actions").filter(area="DOM").is_empty()


def test_a_file_that_cannot_be_read_is_refused_with_the_reason(afternoon, browser):
    answer = post(browser, "/upload", files={"file": ("<i>notes</i>.csv", b"colour,shape\nred,round\n")})
    assert answer.status_code == 422
    assert "The file was refused. <i>notes</i>.csv" in words(answer.text)


def test_pjms_bill_is_compared_with_ours(afternoon, browser):
    sheet = f"start,resource,charge\n{afternoon.at('14:00').isoformat()},{RESOURCE},230.00\n"
    answer = post(browser, "/reconcile", files={"file": ("pjm.csv", sheet.encode())})
    assert "$225.00 $230.00" in words(answer.text)


def test_a_stream_ends_with_its_session(afternoon, product, seller):
    with signed_in(seller) as session, stream(session) as events:
        page_with(events, "Measured short")
        post(session, "/sign-out")
        product.operator.set_clock(afternoon.at("14:30"))
        product.caught_up()
        assert [name for name, _ in events][-1] == "signed-out"
    assert httpx.get(f"{product.stack.url}/live").headers["Location"].startswith("/sign-in")


def test_each_stream_carries_only_its_own_and_outlives_what_redis_holds(
    own_afternoon, product, operator, browser
):
    settings = product.stack.environment()
    with (
        stream(operator) as everyones,
        stream(browser) as own,
        Redis.from_url(settings["CAPSETTLE_REDIS_URL"]) as redis,
    ):
        assert RIVAL in page_with(everyones, "Measured short 6.00")
        assert "zugzwang" not in page_with(own, "Measured short 1.00").lower()
        assert redis.delete(*redis.keys(f"{settings['CAPSETTLE_NAMESPACE']}:live*"))

        own_afternoon.read("14:30", "14:35", LOADS | {SHORT: 1250, SILENT: 1000})

        assert "Measured short 5.25 MW" in page_with(everyones, "Latest interval, 14:30–14:35")
        assert "zugzwang" not in page_with(own, "Measured short 0.25").lower()


def test_once_the_day_is_closed_missing_data_is_charged_and_the_board_says_final(
    own_afternoon, product, operator, browser
):
    own_afternoon.read("14:30", "16:00", LOADS | {SHORT: 1000, GOOD: 1000})
    assert "Ended Provisional" in words(browser.get("/").text)

    confirm(operator, post(operator, f"/day?day={own_afternoon.day}&change=close"))
    product.caught_up()

    board = words(browser.get("/").text)
    assert "Ended Final" in board
    assert "Worst interval, 14:25–14:30" in board
    assert "Missing data 0.50 MW" in board
    assert "Charges $2,700.00 $0.00 in credits" in board


def test_a_test_is_shown_as_one_and_an_open_end_is_projected_by_the_hour(
    afternoons, product, operator, browser
):
    afternoons.next_day()
    start, path = f"{afternoons.day}T14:00", "/events?table=dispatches&change="
    post(operator, path + "declare", area="BGE", start=start, registration=REGISTRATION)
    post(
        operator,
        path + "declare",
        area="BGE",
        start=start,
        end=start[:-5] + "16:00",
        registration="REG-2",
        kind="test",
    )
    afternoons.read("14:00", "14:10", LOADS)

    assert "Each further hour $1,800" in words(browser.get("/").text)
    test = product.operator.rows("/v1/events").filter(kind="test")["event"].item()
    assert "This is a test" in words(browser.get("/", params={"event": test}).text)

    confirm(operator, post(operator, path + "withdraw", area="BGE", start=start, registration=REGISTRATION))
    assert product.operator.rows("/v1/dispatches")["end"].null_count() == 0


def test_a_correction_to_an_issued_bill_is_on_the_next_statement(own_afternoon, product, operator, browser):
    for day in product.operator.rows("/v1/days")["day"]:
        product.operator.close_day(day)
    product.caught_up()
    assert "Issued" in words(post(operator, "/bills", bill_month="2028-10", early="on").text)

    own_afternoon.read("14:25", "14:30", {SHORT: 1000})

    issued, following = (
        words(browser.get("/statement", params={"bill_month": month}).text)
        for month in ("2028-10", "2028-11")
    )
    assert "Statement for Oct 2028 Issued" in issued
    assert "Adjustments −$150.00" in following
    assert "What changed since the last bill" in following
