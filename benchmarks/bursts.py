"""From a burst's last reading accepted to the alert."""

import math
import random
import statistics
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import polars as pl

from benchmarks.control_room import ControlRoom, webhook
from benchmarks.installation import start_with_event
from benchmarks.report import Figure, format_timings
from benchmarks.sizes import simulate_event
from capsettle.client import Client
from capsettle.replay.player import catch_up
from capsettle.rules.calendar import INTERVAL, INTERVALS_PER_HOUR


def bursts(folder: Path, scale: float) -> Iterator[Figure]:
    with start_with_event(
        simulate_event(folder, hours=24, times_usual=scale), folder / "stack"
    ) as installation:
        client, starts = installation.client, list(installation.bursts)
        with webhook() as (url, alerts):
            room, timings = ControlRoom(installation, url, alerts), []
            for start in starts[:-INTERVALS_PER_HOUR]:
                client.set_clock(start + INTERVAL)
                catch_up(client)
                timings.append(room.seconds_to_alert(start))
            yield from _figures(timings)
            yield _during_recalculation(client, room, starts[-INTERVALS_PER_HOUR:])


def _figures(timings: list[float]) -> Iterator[Figure]:
    p99 = sorted(timings)[math.ceil(0.99 * len(timings)) - 1]
    yield Figure("Burst to alert", f"p99 {p99:.2f} s, {format_timings(timings)}", "p99 within 2 s", p99 <= 2)
    hourly = [
        statistics.median(timings[at : at + INTERVALS_PER_HOUR])
        for at in range(0, len(timings), INTERVALS_PER_HOUR)
    ]
    yield Figure("Each hour's median", " ".join(f"{seconds:.2f}" for seconds in hourly))


def _during_recalculation(client: Client, room: ControlRoom, starts: list[datetime]) -> Figure:
    """A new parameter has every interval so far measured, assessed and priced again."""
    catch_up(client)
    parameters, generator, timings = client.rows("/v1/parameters"), random.Random(1), []
    began = time.perf_counter()
    assert client.submit("parameters", parameters.with_columns(pl.col("net_cone") + 1)).corrected
    for start in starts:
        client.set_clock(start + INTERVAL)
        time.sleep(generator.uniform(1, 3))  # so that it finds the worker at any point of an older hour
        if all(status.idle for status in client.status()):
            break
        timings.append(room.seconds_to_alert(start))
    catch_up(client)
    name = f"Burst to alert while the whole event is recalculated ({time.perf_counter() - began:.0f} s)"
    return Figure(name, format_timings(timings) if timings else "it ended before the first burst")
