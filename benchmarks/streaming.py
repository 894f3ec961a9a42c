"""A 24-hour event through the services: the time to an alert, readings a second, and corrections."""

import statistics
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import polars as pl

from benchmarks.bursts import seconds_to_alert
from benchmarks.installation import Installation, as_csv, declared
from benchmarks.report import Figure, listed
from benchmarks.sizes import event
from capsettle.replay.playing import catch_up, close_days
from capsettle.rules.calendar import INTERVAL

_CORRECTIONS = 5
_YARDSTICK_INTERVALS = 24


def stream(folder: Path, scale: float) -> Iterator[Figure]:
    day = event(folder, hours=24, times_usual=scale)
    with declared(day, folder / "stack") as installation:
        starts = list(installation.bursts)

        def hours(first: int, last: int) -> list[datetime]:
            return starts[12 * (first - 1) : 12 * last]

        yield Figure("Declaring all 24 hours at once", f"{installation.declaring_s:.1f} s")
        early = seconds_to_alert(installation, hours(1, 1))
        copy_rate = installation.copy_rate(starts[:_YARDSTICK_INTERVALS])
        rows, seconds = installation.stream(hours(2, 19))
        late = seconds_to_alert(installation, hours(20, 20))
        installation.stream(hours(21, 24))

        rate = rows / seconds
        yield Figure("COPY into a keyed table", f"{copy_rate:,.0f} rows/s")
        measured = f"{rate:,.0f} readings/s over {rows:,}, {rate / copy_rate:.0%} of that"
        yield Figure("Accepted, assessed and priced", measured, "at least 20%", rate >= 0.2 * copy_rate)
        for name, timings in {1: early, 20: late}.items():
            spread = (
                f"median {statistics.median(timings):.2f} s, worst of {len(timings)} {max(timings):.2f} s"
            )
            yield Figure(f"Burst to alert, hour {name}", spread, "within 2 s", max(timings) <= 2)
        slowing = statistics.median(late) / statistics.median(early)
        yield Figure(
            "Hour 20 against hour 1", f"{slowing:.2f} times", "no slower, within 10%", slowing <= 1.1
        )
        yield Figure("Peak GB", listed(installation.peak_gb()))

        began = time.perf_counter()
        close_days(installation.client)
        yield Figure("Closing both event days", f"{time.perf_counter() - began:.1f} s")
        yield from _corrections(installation, hours(14, 18)[::12][:_CORRECTIONS])


def _corrections(installation: Installation, starts: list[datetime]) -> Iterator[Figure]:
    """One generator's reading moves the Balancing Ratio, and so everyone's dollars."""
    client, timings, postings = installation.client, [], []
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
        postings.append((entries(**span) - before, entries() - before_in_all))
    spread = f"median {statistics.median(timings):.2f} s, worst of {len(timings)} {max(timings):.2f} s"
    yield Figure("One correction to the adjusted ledger", spread, "within 2 s", max(timings) <= 2)
    own, everywhere = map(sum, zip(*postings, strict=True))
    yield Figure("Entries posted for them", f"{everywhere:,}, of which {own:,} in the corrected intervals")
