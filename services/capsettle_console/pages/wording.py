"""Figures and times as people read them. Every time is Eastern."""

from datetime import date, datetime
from decimal import Decimal

from capsettle.rules.bill_lines import label
from capsettle.rules.calendar import EASTERN, INTERVAL
from capsettle.rules.kinds import NON_PAI, PAI

Number = Decimal | float | int
NONE = "–"
_NAMES = {
    PAI: "PAI",
    NON_PAI: "Non-PAI",
    "prd": "PRD",
    "fsl": "Firm Service Level",
    "gld": "Guaranteed Load Drop",
    "stop_loss": "Stop-loss",
}
_CAPITALS = {"prd", "lse", "frr", "lmp", "ucap", "icap", "mw", "kw", "plc", "pai", "pjm"}


def name(code: str) -> str:
    """`silent_meter` becomes "Silent meter"."""
    if code in _NAMES:
        return _NAMES[code]
    text = " ".join(word.upper() if word in _CAPITALS else word for word in code.split("_"))
    return text[:1].upper() + text[1:]


def _number(value: Number | None, places: int) -> str:
    if value is None:
        return NONE
    least = 10**-places
    # A small shortfall still costs money, so it must not read as none.
    return f"<{least}" if 0 < value < least / 2 else f"{value:z,.{places}f}".replace("-", "−")


def mw(value: Number | None) -> str:
    return _number(value, 2)


def kw(value: Number | None) -> str:
    return _number(value, 1)


def dollars(cents: int | None) -> str:
    return NONE if cents is None else f"{'−' * (cents < 0)}${Decimal(abs(cents)) / 100:,.2f}"


def money(amount: str | None) -> str:
    """From the decimal string of a JSON answer, with all of its places."""
    if amount is None:
        return NONE
    value = Decimal(amount)
    return f"{'−' * (value < 0)}${abs(value):,f}"


def about(cents: float) -> str:
    """An estimate, in whole dollars."""
    return f"${cents / 100:,.0f}"


def percent(part: Number, whole: Number) -> str:
    """Rounded down, so that 100% means all of it."""
    if not whole:
        return NONE
    share = int(round(float(part) / float(whole) * 100, 6))
    return "<1%" if part > 0 and share == 0 else f"{share}%"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def clock(instant: datetime) -> str:
    return f"{instant.astimezone(EASTERN):%H:%M}"


def zone(instant: datetime) -> str:
    return f"{instant.astimezone(EASTERN):%Z}"


def interval(start: datetime) -> str:
    return f"{clock(start)}–{clock(start + INTERVAL)}"


def day(value: date) -> str:
    local = value.astimezone(EASTERN) if isinstance(value, datetime) else value
    return f"{local:%b} {local.day}, {local.year}"


def month(first: date | str) -> str:
    return f"{date.fromisoformat(f'{first}-01') if isinstance(first, str) else first:%b %Y}"


def when(instant: datetime | str | None, today: datetime | None = None) -> str:
    """Without the date, on the day of `today`."""
    if instant is None:
        return NONE
    instant = datetime.fromisoformat(instant) if isinstance(instant, str) else instant
    return clock(instant) if today and day(today) == day(instant) else f"{day(instant)}, {clock(instant)}"


def span(start: datetime, end: datetime | None, today: datetime | None = None) -> str:
    if end is None:
        return f"from {when(start, today)}"
    return f"{when(start, today)}{'–' if day(start) == day(end) else ' to '}{when(end, start)}"


def for_input(instant: datetime) -> str:
    return f"{instant.astimezone(EASTERN):%Y-%m-%dT%H:%M}"


FILTERS = {
    each.__name__: each
    for each in (
        *(name, label, mw, kw, dollars, money, about, percent, counted),
        *(clock, zone, interval, day, month, when, span, for_input),
    )
}
