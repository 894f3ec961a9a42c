"""A burst in an event's twentieth hour, beside one in its first.

A machine's speed drifts by more than the difference sought, so two installations take bursts in turn.
"""

import statistics
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from benchmarks.control_room import ControlRoom, webhook
from benchmarks.installation import start_with_event
from benchmarks.report import Figure, format_timings
from benchmarks.sizes import simulate_event
from capsettle.replay.player import catch_up
from capsettle.rules.calendar import INTERVAL, INTERVALS_PER_HOUR

_HOURS = (1, 20)


def ageing(folder: Path, scale: float) -> Iterator[Figure]:
    day = simulate_event(folder, hours=24, times_usual=scale)
    timings: dict[int, list[float]] = {hour: [] for hour in _HOURS}
    with ExitStack() as running:
        by_hour = {}
        for hour in _HOURS:
            installation = running.enter_context(start_with_event(day, folder / f"stack-{hour}"))
            room = ControlRoom(installation, *running.enter_context(webhook()))
            starts, past = list(installation.bursts), (hour - 1) * INTERVALS_PER_HOUR
            if past:
                installation.stream(starts[:past])
            by_hour[hour] = installation.client, room, starts[past:]
        for turn in range(INTERVALS_PER_HOUR):
            for hour in sorted(_HOURS, reverse=bool(turn % 2)):
                client, room, starts = by_hour[hour]
                client.set_clock(starts[turn] + INTERVAL)
                catch_up(client)
                timings[hour].append(room.seconds_to_alert(starts[turn]))
                catch_up(client)
    for hour, seconds in timings.items():
        yield Figure(f"Burst to alert in hour {hour}", format_timings(seconds))
    first, later = map(statistics.median, timings.values())
    slowing = later / first
    yield Figure("Hour 20 against hour 1", f"{slowing:.2f} times", "no slower, within 10%", slowing <= 1.1)
