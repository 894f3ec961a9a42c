from urllib.parse import urlsplit

import psycopg
import pytest

from capsettle.contracts.access import key_digest
from capsettle_console.gateway.authentication import Identity
from tests.support.two_sellers import OWN


def csrf_token(browser):
    return Identity(None, "", browser.cookies["capsettle_session"]).csrf_token


def expire(product, token):
    with psycopg.connect(product.stack.environment()["CAPSETTLE_DATABASE_URL"]) as connection:
        sql = "UPDATE console.passes SET expires_at = now() WHERE digest = %s"
        assert connection.execute(sql, [key_digest(token)]).rowcount == 1


def test_a_link_signs_in_one_browser_once(product):
    link = product.client(product.own_key).sign_in_link()
    first, second = product.http(), product.http()

    answer = first.get(link)

    assert answer.headers["Location"] == "/"
    assert {"HttpOnly", "SameSite=lax"} <= set(answer.headers["Set-Cookie"].split("; "))
    assert first.get("/v1/me").json()["participant"] == OWN
    assert second.get(link).headers["Location"] == "/sign-in?error=link"
    assert second.get("/v1/me").status_code == 401


def test_links_and_sessions_expire_and_one_is_not_the_other(product):
    link, browser = product.operator.sign_in_link(), product.browser(product.own_key)
    token = urlsplit(link).path.rpartition("/")[2]
    assert product.http().get("/v1/me", headers={"Cookie": f"capsettle_session={token}"}).status_code == 401

    expire(product, token)
    expire(product, browser.cookies["capsettle_session"])

    assert product.http().get(link).headers["Location"] == "/sign-in?error=link"
    assert browser.get("/v1/me").status_code == 401


def test_a_change_by_cookie_needs_that_sessions_token(product):
    browser, another = (product.browser(product.stack.operator_key) for _ in range(2))

    def create(token):
        headers = {"X-CSRF-Token": token} if token else {}
        return browser.post("/v1/keys", json={"name": "by-browser", "role": "read_only"}, headers=headers)

    assert [create(token).status_code for token in (None, csrf_token(another))] == [403, 403]
    assert create(csrf_token(browser)).status_code == 201


def test_a_session_cannot_make_itself_a_new_link(product):
    browser = product.browser(product.own_key)
    answer = browser.post("/v1/sign-in-links", headers={"X-CSRF-Token": csrf_token(browser)})
    assert "needs the key itself" in answer.json()["detail"]


def test_signing_out_needs_the_token_and_ends_the_session_on_the_server(product):
    browser = product.browser(product.own_key)
    cookie = {"Cookie": f"capsettle_session={browser.cookies['capsettle_session']}"}
    assert browser.post("/sign-out").status_code == 403

    browser.post("/sign-out", data={"csrf_token": csrf_token(browser)})

    assert product.http().get("/v1/me", headers=cookie).status_code == 401


@pytest.mark.parametrize("headers", [{"Sec-Fetch-Site": "cross-site"}, {"Origin": "https://example.org"}])
def test_another_site_cannot_choose_whom_a_browser_is_signed_in_as(product, headers):
    browser = product.browser(product.own_key)

    assert browser.post("/sign-in", data={"key": product.rivals_key}, headers=headers).status_code == 403
    browser.get(product.client(product.rivals_key).sign_in_link(), headers=headers)

    assert browser.get("/v1/me").json()["participant"] == OWN


@pytest.mark.parametrize(
    ("wanted", "reached"),
    [
        ("/bills?a=1", "/bills?a=1"),
        ("//example.org", "/"),
        ("/\\example.org", "/"),
        ("https://example.org", "/"),
    ],
)
def test_signing_in_leads_only_to_our_own_pages(product, wanted, reached):
    answer = product.http().post("/sign-in", data={"key": product.own_key, "next": wanted})
    assert answer.headers["Location"] == reached


def test_a_wrong_key_gives_no_session(product):
    answer = product.http().post("/sign-in", data={"key": "cs_mistyped"})
    assert answer.headers["Location"].startswith("/sign-in?error=key")
    assert "Set-Cookie" not in answer.headers
