"""`capsettle settle`, beside Polars reading the same file."""

import os
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.report import Figure
from benchmarks.sizes import simulate_event

_RUNS = 7
_POLARS = """
import sys, time, polars as pl
began = time.perf_counter()
times = pl.col("start", "received").str.to_datetime("%Y-%m-%dT%H:%M:%S%:z")
rows = pl.read_csv(sys.argv[1], schema_overrides={"comparison_kw": pl.Float64}).with_columns(times)
print(time.perf_counter() - began, rows.height)
"""


def _run(*arguments: object) -> tuple[float, float, str]:
    """Seconds, peak GB and output of a new Python process."""
    began = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True
    ) as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return (
        time.perf_counter() - began,
        usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9,
        output,
    )


def settle(folder: Path, scale: float) -> Iterator[Figure]:
    case = simulate_event(folder, hours=24, times_usual=scale).folder
    yardsticks, runs = [], []
    for _ in range(_RUNS):
        yardsticks.append(_run("-c", _POLARS, case / "readings.csv")[2].split())
        runs.append(_run("-m", "capsettle", "settle", case, "--out", folder / "out", "--scope", "market"))
    polars_s = statistics.median(float(seconds) for seconds, _ in yardsticks)
    settle_s, peak_gb = statistics.median(run[0] for run in runs), max(run[1] for run in runs)
    yield Figure(f"Polars reads and parses {int(yardsticks[0][1]):,} readings", f"{polars_s:.2f} s")
    ratio = settle_s / polars_s
    yield Figure(
        "settle, the whole command", f"{settle_s:.2f} s, {ratio:.1f} times that", "at most 4", ratio <= 4
    )
    yield Figure("settle, peak memory", f"{peak_gb:.2f} GB", "under 4 GB", peak_gb < 4)
