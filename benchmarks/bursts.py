"""From a burst's last reading accepted to the alert, timed where a control room gets it: at a webhook."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from http.server import BaseHTTPRequestHandler, HTTPServer
from queue import SimpleQueue

import polars as pl

from benchmarks.installation import Installation, as_csv
from capsettle.replay.playing import catch_up
from capsettle.rules.calendar import INTERVAL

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


def seconds_to_alert(installation: Installation, starts: list[datetime]) -> list[float]:
    """In each burst another provider's sites stop curtailing, so that each burst opens an alert."""
    client, timings = installation.client, []
    client.request("PUT", "/v1/alerts/rules", json={"shortfall": {"percent": 95}})
    sites = client.rows("/v1/registrations").join(client.rows("/v1/commitments"), on="resource")
    with _webhook() as (url, heard):
        hook = {"kind": "webhook", "url": url, "types": ["shortfall"]}
        client.request("PUT", "/v1/alerts/destinations/timed", json=hook)
        for start in starts:
            client.set_clock(start + INTERVAL)
            catch_up(client)
            alerted = set(client.rows("/v1/alerts", type="shortfall")["participant"])
            seller = min(
                name for name in sites["seller"].unique() if name.startswith("CSP") and name not in alerted
            )
            is_sellers = pl.col("meter").is_in(sites.filter(seller=seller)["meter"].implode())
            uncurtailed = pl.when(is_sellers).then(pl.lit("99999")).otherwise("kw").alias("kw")
            client.submit("readings", as_csv(installation.bursts[start].with_columns(uncurtailed)))
            accepted = time.perf_counter()
            while (news := heard.get(timeout=60))[0] != seller:
                pass
            timings.append(news[1] - accepted)
        client.request("DELETE", "/v1/alerts/destinations/timed")
    catch_up(client)
    return timings
