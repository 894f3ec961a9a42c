"""Alerts are timed where a control room gets them: at a webhook."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import cycle, islice
from queue import SimpleQueue

import polars as pl

from benchmarks.installation import Installation, as_csv
from benchmarks.sizes import CSPS

AlertQueue = SimpleQueue[tuple[str, float]]


@contextmanager
def webhook() -> Iterator[tuple[str, AlertQueue]]:
    alerts = AlertQueue()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            if body["change"] == "open":
                alerts.put((body["alert"]["participant"], time.perf_counter()))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_: object) -> None:
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", alerts
        server.shutdown()


class ControlRoom:
    """In each burst another provider's sites stop curtailing, so that each burst opens an alert."""

    def __init__(self, installation: Installation, url: str, alerts: AlertQueue) -> None:
        self._client, self._bursts, self._alerts = installation.client, installation.bursts, alerts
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
        while True:
            participant, received = self._alerts.get(timeout=120)
            if participant == seller and received >= sent:
                return received - accepted
