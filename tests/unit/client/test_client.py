import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from types import SimpleNamespace

import pytest

from capsettle.client import Client, connection
from capsettle.contracts.findings import InputError
from capsettle.runtime.errors import OperatingError

RECEIPT = {
    "submission": "s",
    "table": "readings",
    "sender": None,
    "author": "a",
    "received": "2028-07-18T00:00Z",
}
BROKEN = None


@pytest.fixture
def server(monkeypatch):
    """Gives the `answers` in turn, and the last for ever. The client's pauses are noted, not slept."""
    script = SimpleNamespace(answers=[], ids=[], pauses=[])
    clock = SimpleNamespace(monotonic=lambda: sum(script.pauses), sleep=script.pauses.append)
    monkeypatch.setattr(connection, "time", clock)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            script.ids.append(self.headers["Idempotency-Key"])
            answer = script.answers.pop(0) if script.answers[1:] else script.answers[0]
            if answer is not BROKEN:
                status, body, *wait = answer
                self.send_response_only(status)
                for seconds in wait:
                    self.send_header("Retry-After", str(seconds))
                self.end_headers()
                self.wfile.write(json.dumps(body).encode())

        def do_GET(self):
            self.do_POST()

    with HTTPServer(("127.0.0.1", 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, args=[0.01]).start()
        with Client(f"http://127.0.0.1:{listening.server_port}", "key", retry_s=20) as script.client:
            yield script
        listening.shutdown()


def test_a_submission_is_sent_again_under_the_same_id_after_the_pause_asked_for(server):
    server.answers = [(429, {"detail": "busy"}, 7), BROKEN, (503, {"detail": "away"}, 2), (200, RECEIPT)]

    assert server.client.submit("readings", b"x").submission == "s"

    assert server.ids == [server.ids[0]] * 4
    assert server.pauses == [7, 0.2, 2]


def test_trying_again_ends_within_the_callers_bound(server):
    server.answers = [(503, {"detail": "metering does not answer"}, 6)]
    with pytest.raises(OperatingError, match="metering does not answer"):
        server.client.submit("readings", b"x")
    assert server.pauses == [6, 6, 6]


@pytest.mark.parametrize(
    ("answer", "error", "message"),
    [
        (
            (422, {"detail": "x", "problems": [{"code": "c", "message": "bad", "row": 3}]}),
            InputError,
            "row 3: bad",
        ),
        ((409, {"detail": "other content"}), InputError, "other content"),
        ((401, {"detail": "revoked"}), OperatingError, "revoked"),
        ((404, "some other server's page"), OperatingError, "answered 404"),
    ],
)
def test_a_problem_is_raised_at_once_as_our_own_error(server, answer, error, message):
    server.answers = [answer]
    with pytest.raises(error, match=message):
        server.client.submit("readings", b"x")
    assert server.pauses == []


def test_caught_up_means_two_idle_rounds_with_nothing_delivered_between(server):
    rounds = [
        {"lag": 1, "delivered": 1},
        {"delivered": 1},
        {"delivered": 2},
        {"delivered": 2},
        {"delivered": 3},
    ]
    server.answers = [(200, [{"service": "billing", "ready": True, **each}]) for each in rounds]

    assert server.client.wait_until_caught_up()[0].delivered == 2


def test_a_wait_that_runs_out_says_who_is_behind(server):
    server.answers = [(200, [{"service": "billing", "ready": True, "lag": 5}])]
    with pytest.raises(OperatingError, match="billing has 5 to read"):
        server.client.wait_until_caught_up(0)
