"""A 24-hour event through the services: readings a second, and corrections."""

import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import polars as pl

from benchmarks.installation import Installation, as_csv, start_with_event
from benchmarks.report import Figure, format_memory, format_timings
from benchmarks.sizes import simulate_event
from capsettle.replay.player import catch_up, close_days
from capsettle.rules.calendar import INTERVAL, INTERVALS_PER_HOUR

_CORRECTED_HOURS = slice(13, 18)
_YARDSTICK_INTERVALS = 24


def stream(folder: Path, scale: float) -> Iterator[Figure]:
    day = simulate_event(folder, hours=24, times_usual=scale)
    with start_with_event(day, folder / "stack") as installation:
        starts = list(installation.bursts)
        yield Figure("Declaring all 24 hours at once", f"{installation.declaration_s:.1f} s")
        copy_rate = installation.copy_rate(starts[:_YARDSTICK_INTERVALS])
        rows, seconds = installation.stream(starts)

        rate = rows / seconds
        yield Figure("COPY into a keyed table", f"{copy_rate:,.0f} rows/s")
        measured = f"{rate:,.0f} readings/s over {rows:,}, {rate / copy_rate:.0%} of that"
        yield Figure("Accepted, assessed and priced", measured, "at least 20%", rate >= 0.2 * copy_rate)
        yield Figure("Peak GB", format_memory(installation.peak_gb()))

        began = time.perf_counter()
        close_days(installation.client)
        yield Figure("Closing both event days", f"{time.perf_counter() - began:.1f} s")
        yield from _corrections(installation, starts[::INTERVALS_PER_HOUR][_CORRECTED_HOURS])


def _corrections(installation: Installation, starts: list[datetime]) -> Iterator[Figure]:
    """One generator's reading moves the Balancing Ratio, and so everyone's dollars."""
    client, timings, entry_counts = installation.client, [], []
    generators = client.rows("/v1/resources").filter(type="generation")["resource"].implode()

    def entries(**span: datetime) -> int:
        return int(client.request("GET", "/v1/ledger", params={**span, "limit": 1}).json()["total"])

    for start in starts:
        running = installation.bursts[start].filter(pl.col("meter").is_in(generators), pl.col("kw") != "0.0")
        span = {"start": start, "end": start + INTERVAL}
        before, before_in_all = entries(**span), entries()
        began = time.perf_counter()
        assert client.submit("readings", as_csv(running.head(1).with_columns(kw=0))).corrected == 1
        while entries(**span) == before:
            time.sleep(0.03)
        timings.append(time.perf_counter() - began)
        catch_up(client)
        entry_counts.append((entries(**span) - before, entries() - before_in_all))
    yield Figure(
        "One correction to the adjusted ledger", format_timings(timings), "within 2 s", max(timings) <= 2
    )
    own, everywhere = map(sum, zip(*entry_counts, strict=True))
    yield Figure("Entries posted for them", f"{everywhere:,}, of which {own:,} in the corrected intervals")
