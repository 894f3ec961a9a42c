"""The pages over plain HTTP, as text."""

import html
import json
import re
from contextlib import contextmanager

import httpx


@contextmanager
def signed_in(client):
    link = client.sign_in_link()
    with httpx.Client(base_url=link.partition("/sign-in")[0], follow_redirects=True, timeout=120) as session:
        session.get(link, follow_redirects=False)
        yield session


def words(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def links(markup):
    return [html.unescape(href) for href in re.findall(r'<a [^>]*href="(/[^"#]*)', markup)]


def post(session, path, files=None, **fields):
    token = re.search(r'name="csrf_token" value="(\w+)"', session.get("/reconcile").text)[1]
    return session.post(path, data={"csrf_token": token, **fields}, files=files)


def confirm(session, question):
    """Answer yes to the page that a form has led to."""
    assert question.url.path == "/confirm", words(question.text)
    return post(session, str(question.url))


@contextmanager
def stream(session, **query):
    """The `(name, text)` of each event of a live stream."""

    def events(lines):
        for line in lines:
            if line.startswith("event: "):
                yield line.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))

    with session.stream("GET", "/live", params=query) as answer:
        yield events(answer.iter_lines())


def page_with(events, text):
    return next(words(page) for name, page in events if name == "page" and text in words(page))
