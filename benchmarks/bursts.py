"""From a burst's last reading accepted to the alert, timed where a control room gets it: at a webhook."""

import json
import math
import random
import statistics
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import cycle, islice
from pathlib import Path
from queue import SimpleQueue

import polars as pl

from benchmarks.installation import Installation, as_csv, declared
from benchmarks.report import Figure, spread
from benchmarks.sizes import CSPS, event
from capsettle.client import Client
from capsettle.replay.playing import catch_up
from capsettle.rules.calendar import INTERVAL, INTERVALS_PER_HOUR

Heard = SimpleQueue[tuple[str, float]]


@contextmanager
def _webhook() -> Iterator[tuple[str, Heard]]:
    heard = Heard()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if body["change"] == "open":
                heard.put((body["alert"]["participant"], time.perf_counter()))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", heard
        server.shutdown()


class _ControlRoom:
    """In each burst another provider's sites stop curtailing, so that each burst opens an alert."""

    def __init__(self, installation: Installation, url: str, heard: Heard) -> None:
        self._client, self._bursts, self._heard = installation.client, installation.bursts, heard
        self._client.request("PUT", "/v1/alerts/rules", json={"shortfall": {"percent": 95}})
        hook = {"kind": "webhook", "url": url, "types": ["shortfall"]}
        self._client.request("PUT", "/v1/alerts/destinations/timed", json=hook)
        sites = self._client.rows("/v1/registrations").join(
            self._client.rows("/v1/commitments"), on="resource"
        )
        self._sites = sites.filter(pl.col("seller").str.starts_with("CSP"))
        self._sellers = cycle(self._sites["seller"].unique().sort())

    def seconds_to_alert(self, start: datetime) -> float:
        alerted = set(self._client.rows("/v1/alerts", type="shortfall", state="active")["participant"])
        seller = next(name for name in islice(self._sellers, CSPS) if name not in alerted)
        is_sellers = pl.col("meter").is_in(self._sites.filter(seller=seller)["meter"].implode())
        uncurtailed = pl.when(is_sellers).then(pl.lit("99999")).otherwise("kw").alias("kw")
        body, sent = as_csv(self._bursts[start].with_columns(uncurtailed)), time.perf_counter()
        self._client.submit("readings", body)
        accepted = time.perf_counter()
        while (news := self._heard.get(timeout=120))[0] != seller or news[1] < sent:
            pass
        return news[1] - accepted


def bursts(folder: Path, scale: float) -> Iterator[Figure]:
    with declared(event(folder, hours=24, times_usual=scale), folder / "stack") as installation:
        client, starts = installation.client, list(installation.bursts)
        with _webhook() as (url, heard):
            room, timings = _ControlRoom(installation, url, heard), []
            for start in starts[:-INTERVALS_PER_HOUR]:
                client.set_clock(start + INTERVAL)
                catch_up(client)
                timings.append(room.seconds_to_alert(start))
            yield from _figures(timings)
            yield _during_recalculation(client, room, starts[-INTERVALS_PER_HOUR:])


def _figures(timings: list[float]) -> Iterator[Figure]:
    p99 = sorted(timings)[math.ceil(0.99 * len(timings)) - 1]
    yield Figure("Burst to alert", f"p99 {p99:.2f} s, {spread(timings)}", "p99 within 2 s", p99 <= 2)
    hourly = [
        statistics.median(timings[at : at + INTERVALS_PER_HOUR])
        for at in range(0, len(timings), INTERVALS_PER_HOUR)
    ]
    yield Figure("Each hour's median", " ".join(f"{seconds:.2f}" for seconds in hourly))
    slowing = hourly[19] / hourly[0]
    yield Figure("Hour 20 against hour 1", f"{slowing:.2f} times", "no slower, within 10%", slowing <= 1.1)


def _during_recalculation(client: Client, room: _ControlRoom, starts: list[datetime]) -> Figure:
    """A new parameter has every interval so far measured, assessed and priced again."""
    catch_up(client)
    parameters, chance, timings = client.rows("/v1/parameters"), random.Random(1), []
    began = time.perf_counter()
    assert client.submit("parameters", parameters.with_columns(pl.col("net_cone") + 1)).corrected
    for start in starts:
        client.set_clock(start + INTERVAL)
        time.sleep(chance.uniform(1, 3))  # so that it finds the worker at any point of an older hour
        if all(status.idle for status in client.status()):
            break
        timings.append(room.seconds_to_alert(start))
    catch_up(client)
    name = f"Burst to alert while the whole event is recalculated ({time.perf_counter() - began:.0f} s)"
    return Figure(name, spread(timings) if timings else "it ended before the first burst")
