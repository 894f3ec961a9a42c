"""The headings of a sheet with a column for each interval of the day."""

import re
from dataclasses import dataclass
from itertools import pairwise

from capsettle.contracts.tables import READING_MINUTES

_CLOCK = r"([0-9]{1,2}):([0-9]{2})(?::[0-9]{2})? ?(?:([ap])\.?m\.?)?|([0-9]{1,2}) ?([ap])\.?m\.?"
_LABEL = re.compile(
    r"(?P<word>he|hour ?ending|hour ?end|hour|hr|h|ie|interval|int)?[ -]*"
    r"(?P<range>[0-9:]{4,8} ?(?:[ap]m)? ?(?:-|–|to) ?)?"
    rf"(?:(?P<clock>{_CLOCK})|(?P<number>[0-9]{{1,4}}))"
    r" ?(?P<repeat>\*|x|r|b|d|dst|\(dst\)|\.1|\(2\))?"
)
_UNIT = re.compile(r"[(\[]?(?<![a-z])[km]?wh?(?![a-z])[)\]]?")
_DAY_MINUTES = 1440
_FEWEST_UNLABELLED_SLOTS = 23
DAY_HEADINGS = (
    *("date", "day", "readingdate", "readdate", "usagedate", "servicedate", "intervaldate", "meterdate"),
    *("operatingday", "operatingdate", "startdate"),
)


@dataclass(frozen=True)
class Slot:
    """`minute` is when the interval starts by the clock. `is_repeat` marks autumn's second 01:00."""

    position: int
    minute: int
    is_repeat: bool


def find_slots(headings: list[str]) -> tuple[int, list[Slot]] | None:
    """The length of each interval in minutes, and the columns that are intervals."""
    tidy = (" ".join(_UNIT.sub("", text[:60].lower().replace("_", " ")).split()) for text in headings)
    labels = {at: found for at, text in enumerate(tidy) if (found := _LABEL.fullmatch(text))}
    says_hour = any((found["word"] or "i").startswith("h") for found in labels.values())
    if len(labels) < (2 if says_hour else _FEWEST_UNLABELLED_SLOTS):
        return None
    by_number = _slots_by_number(list(labels.values()), says_hour=says_hour)
    minutes, starts = by_number or _slots_by_time(list(labels.values()))
    if minutes not in READING_MINUTES or not all(0 <= start < _DAY_MINUTES + 60 for start in starts):
        return None
    slots = [
        Slot(at, start, bool(found["repeat"]) or start in starts[:count])
        for count, ((at, found), start) in enumerate(zip(labels.items(), starts, strict=True))
    ]
    if any(slot.is_repeat and slot.minute // 60 != 1 for slot in slots):
        return None
    return minutes, slots


def _slots_by_number(labels: list[re.Match[str]], *, says_hour: bool) -> tuple[int, list[int]] | None:
    """For headings that count: 1 to 24, 48, 96 or 288, with up to an hour more for the autumn day."""
    numbers = [int(found["number"]) for found in labels if found["number"]]
    if len(numbers) < len(labels) or min(numbers) > 24 or (not says_hour and min(numbers) > 1):
        return None
    first = 0 if 0 in numbers else 1
    count = max(numbers) - first + 1
    if says_hour and count <= 25:
        return 60, [(number - first) * 60 for number in numbers]
    for minutes in (60, 30, 15, 5):
        if count == len(set(numbers)) and count * minutes in (23 * 60, 24 * 60, 25 * 60):
            return minutes, [(number - first) * minutes for number in numbers]
    return None


def _slots_by_time(labels: list[re.Match[str]]) -> tuple[int, list[int]]:
    """For headings that are times. They mark the ends of intervals, unless the first is midnight."""
    times = [_minute_of_day(found) for found in labels]
    are_ends = times[0] != 0
    times = [time or (_DAY_MINUTES if are_ends else 0) for time in times]
    ordered = sorted(set(times))
    minutes = min((late - early for early, late in pairwise(ordered)), default=0)
    return minutes, [time - minutes if are_ends else time for time in times]


def _minute_of_day(label: re.Match[str]) -> int:
    if label["number"]:
        hour, minute = divmod(int(label["number"]), 100)
    else:
        parts = re.findall("[0-9]+", label["clock"])
        hour, minute = int(parts[0]), int(parts[1]) if parts[1:] else 0
        if half := re.search("[ap]", label["clock"]):
            hour = hour % 12 + 12 * (half[0] == "p")
    # 23:59, and the 00:14 of a range, name the last minute inside the interval.
    return hour * 60 + minute + (minute % 5 == 4)
