"""The emergency service, following a feed that a server of our own plays."""

import asyncio
import threading
import time
from dataclasses import dataclass, field
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pytest

from capsettle_emergency.postings import polling
from capsettle_emergency.postings.polling import PostingsSettings, back_off_s
from tests.support.stack import product
from tests.unit.formats.files import feed, guidance, posting

METRICS_TOKEN = "a-token-for-the-metrics"


@dataclass
class Pjm:
    url: str = ""
    body: str = feed()
    status: int = 200
    answering: threading.Event = field(default_factory=threading.Event)
    asked: list = field(default_factory=list)

    def post(self, *parts):
        """Returns once the service has taken it in, which it has when it asks again."""
        self.body, count = feed(*parts), len(self.asked)
        until(lambda: len(self.asked) >= count + 2)


def until(holds):
    deadline = time.monotonic() + 60
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def at(day, hour, minute=0):
    return datetime(2028, 7, day, hour, minute, tzinfo=UTC)


@pytest.fixture(scope="module")
def pjm():
    state = Pjm()
    state.answering.set()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            state.asked.append(self.path)
            state.answering.wait(30)
            self.send_response(state.status)
            self.send_header("Retry-After", "120" if state.status == 429 else "soon")
            self.end_headers()
            self.wfile.write(state.body.encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        state.url = f"http://127.0.0.1:{server.server_port}/posting"
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield state
        server.shutdown()


@pytest.fixture(scope="module")
def running(storage, tmp_path_factory, pjm):
    settings = {
        "CAPSETTLE_POSTINGS_URL": pjm.url,
        "CAPSETTLE_POSTINGS_EVERY_S": "0.05",
        "CAPSETTLE_POSTINGS_QUIET_S": "0.5",
        "CAPSETTLE_METRICS_TOKEN": METRICS_TOKEN,
    }
    folder, services = tmp_path_factory.mktemp("stack"), ["registry", "emergency", "console"]
    with product(storage, folder, services=services, settings=settings) as started:
        yield started


def spans(running, path, day):
    return (
        running.operator.rows(path, start=at(day, 0), end=at(day + 1, 0))
        .select("area", "start", "end")
        .rows()
    )


def problems(running):
    return " ".join(next(one.problems for one in running.operator.status() if one.service == "emergency"))


def test_a_posting_declares_a_pai_until_it_is_cancelled_and_a_stale_copy_does_not_reopen_it(running, pjm):
    running.operator.set_clock(at(18, 18, 20))
    pjm.post(posting(1))
    assert spans(running, "/v1/events", 18) == [("RTO", at(18, 18), None)]
    pjm.post(posting(1, canceledTimestamp="2028-07-18T18:15Z"))
    assert spans(running, "/v1/events", 18) == [("RTO", at(18, 18), at(18, 18, 15))]
    pjm.post(posting(1))
    assert spans(running, "/v1/events", 18) == [("RTO", at(18, 18), at(18, 18, 15))]


def test_a_repeated_posting_does_not_undo_a_correction_and_a_revised_one_replaces_its_action(running, pjm):
    first = posting(2, start="2028-07-10T18:00Z", effectiveEndTime="2028-07-10T19:00Z")
    pjm.post(first)
    corrected = b"action,area,start,end\nVoltage Reduction Action,RTO,2028-07-10T18:00Z,2028-07-10T18:30Z"
    assert running.operator.submit("actions", corrected).corrected == 1
    pjm.post(first)
    assert spans(running, "/v1/actions", 10) == [("RTO", at(10, 18), at(10, 18, 30))]
    pjm.post(first.replace("T18:00Z", "T18:10Z"))
    assert spans(running, "/v1/actions", 10) == [("RTO", at(10, 18, 10), at(10, 19))]


def test_a_drill_is_shown_as_one_and_what_is_not_understood_is_a_problem(running, pjm):
    day = {"start": "2028-07-05T18:00Z", "effectiveEndTime": "2028-07-05T19:00Z"}
    drill = posting(3, pjmDrill="true", **day) + guidance(3, "BC", *day.values())
    pjm.post(drill, posting(4, regions=["ATLANTIS"], **day), posting(5, start="yesterday"))
    shown = running.operator.rows("/v1/postings", start=at(5, 0), end=at(6, 0))
    assert shown.select("posting", "effect").rows() == [("3", "drill"), ("3", "drill"), ("4", "unknown")]
    assert spans(running, "/v1/actions", 5) == []
    assert "'ATLANTIS'" in problems(running)
    assert "'yesterday'" in problems(running)


def test_the_feed_is_asked_to_look_back_for_the_end_of_an_older_action(running, pjm):
    running.operator.set_clock(at(26, 12))
    older = posting(6, start="2028-07-22T18:00Z", regions=["DOM"])
    pjm.post(older, guidance(6, "DOM", "2028-07-22T18:00Z"))
    assert pjm.asked[-1] == "/posting?start=07-21-2028&stop=07-27-2028"
    pjm.post(older.replace("<Region>", "<canceledTimestamp>2028-07-22T19:00Z</canceledTimestamp><Region>"))
    assert spans(running, "/v1/actions", 22) == [("DOM", at(22, 18), at(22, 19))] * 2
    assert pjm.asked[-1] == "/posting"


def test_a_feed_gone_quiet_is_a_problem_and_a_metric_until_it_answers_again(running, pjm):
    pjm.body = "<html>Down for maintenance</html>"
    until(lambda: "gone quiet: postings: is not an Emergency Procedures feed" in problems(running))
    url, headers = f"{running.stack.urls['emergency']}/metrics", {"Authorization": f"Bearer {METRICS_TOKEN}"}
    metrics = dict(line.rsplit(" ", 1) for line in httpx.get(url, headers=headers).text.splitlines())
    assert float(metrics["capsettle_postings_silence_seconds"]) > 0.5
    assert float(metrics['capsettle_postings_polls_total{outcome="failed"}']) >= 1
    pjm.body = feed()
    until(lambda: problems(running) == "")


def test_a_slow_refusing_or_endless_answer_is_a_failure_with_its_reason(pjm, monkeypatch):
    def failure(timeout_s=30):
        with pytest.raises(polling.FeedError) as raised:
            asyncio.run(
                polling.fetch(PostingsSettings(postings_url=pjm.url, postings_timeout_s=timeout_s), {})
            )
        return str(raised.value), raised.value.wait_s

    pjm.answering.clear()
    assert failure(timeout_s=0.1) == ("it took more than 0.1 s", 0)
    pjm.answering.set()
    monkeypatch.setattr(polling, "MAX_BYTES", 10)
    assert "its answer is over" in failure()[0]
    monkeypatch.setattr(pjm, "status", 429)
    assert failure() == ("it answered HTTP 429", 120)


def test_waits_double_up_to_five_minutes_or_are_what_the_server_asks():
    assert [back_off_s(30, failures) for failures in (1, 2, 3, 4, 5, 5000)] == [30, 60, 120, 240, 300, 300]
    assert (back_off_s(30, 1, 120), back_off_s(30, 1, 86400)) == (120, 300)


def test_nothing_is_asked_until_a_feed_is_configured(monkeypatch):
    monkeypatch.delenv("CAPSETTLE_POSTINGS_URL", raising=False)
    monkeypatch.setattr(polling, "postings_settings", PostingsSettings.load)
    assert asyncio.run(polling.poll(runtime=None)) is None
