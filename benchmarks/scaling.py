"""A two-hour event at usual size, and with ten times the meters."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.installation import start_with_event
from benchmarks.report import Figure, format_memory
from benchmarks.sizes import simulate_event


def tenfold(folder: Path, scale: float) -> Iterator[Figure]:
    seconds = []
    for times in (scale, 10 * scale):
        with start_with_event(
            simulate_event(folder, hours=2, times_usual=times), folder / "stack"
        ) as installation:
            loading = installation.peak_gb()
            installation.reset_peak_memory()
            rows, streaming_s = installation.stream(list(installation.bursts))
            peaks = installation.peak_gb()
        seconds.append(streaming_s)
        measured = f"{streaming_s:.1f} s, after {installation.declaration_s:.1f} s to declare"
        yield Figure(f"Streaming {rows:,} readings", measured)
    ratio = seconds[1] / seconds[0]
    yield Figure("Ten times the meters", f"{ratio:.1f} times the time", "at most 12", ratio <= 12)
    yield Figure("Peak GB while the registry is loaded and the event declared", format_memory(loading))
    yield Figure("Peak GB while streaming", format_memory(peaks), "each under 1 GB", max(peaks.values()) < 1)
