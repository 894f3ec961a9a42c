"""Numbers, money and times as the pages print them. Every time is Eastern.

Templates use these functions under the names in `FILTERS`.
"""

from collections.abc import Callable
from datetime import date, datetime
from decimal import Decimal

from capsettle.rules import bill_lines
from capsettle.rules.calendar import EASTERN, INTERVAL
from capsettle.rules.kinds import NON_PAI, PAI
from capsettle.rules.steps import formatting as shared

Number = Decimal | float | int

_NO_VALUE = "–"
_MINUS = "−"
_LABELS = {
    PAI: "PAI",
    NON_PAI: "Non-PAI",
    "prd": "PRD",
    "fsl": "Firm Service Level",
    "gld": "Guaranteed Load Drop",
    "stop_loss": "Stop-loss",
}
_ACRONYMS = {"prd", "lse", "frr", "lmp", "ucap", "icap", "mw", "kw", "plc", "pai", "pjm"}


def humanize(code: str) -> str:
    """`silent_meter` becomes "Silent meter"."""
    if code in _LABELS:
        return _LABELS[code]
    text = " ".join(word.upper() if word in _ACRONYMS else word for word in code.split("_"))
    return text[:1].upper() + text[1:]


def format_mw(value: Number | None) -> str:
    return _format_fixed(value, places=2)


def format_kw(value: Number | None) -> str:
    return _format_fixed(value, places=1)


def _format_fixed(value: Number | None, places: int) -> str:
    if value is None:
        return _NO_VALUE
    smallest = 10**-places
    if 0 < value < smallest / 2:  # a small shortfall still costs money, so it must not round to zero
        return f"<{smallest}"
    return f"{value:z,.{places}f}".replace("-", _MINUS)


def format_cents(cents: int | None) -> str:
    """`−$1,234.50`, from whole cents."""
    return _NO_VALUE if cents is None else shared.format_cents(cents, minus=_MINUS)


def format_dollars(dollars: str | None) -> str:
    """`−$1,234.50`, from a decimal string in a JSON response, with all of its places."""
    return _NO_VALUE if dollars is None else shared.format_dollars(Decimal(dollars), minus=_MINUS)


def format_whole_dollars(cents: float) -> str:
    """`$1,235`, from cents, for an estimate."""
    return f"${cents / 100:,.0f}"


def format_percent(part: Number, whole: Number) -> str:
    """Rounded down, so that 100% means all of it."""
    if not whole:
        return _NO_VALUE
    percent = int(round(float(part) / float(whole) * 100, 6))
    return "<1%" if part > 0 and percent == 0 else f"{percent}%"


def format_time(instant: datetime) -> str:
    """`14:05`."""
    return f"{instant.astimezone(EASTERN):%H:%M}"


def format_zone(instant: datetime) -> str:
    """`EDT` or `EST`."""
    return f"{instant.astimezone(EASTERN):%Z}"


def format_interval(start: datetime) -> str:
    """`14:05–14:10`."""
    return f"{format_time(start)}–{format_time(start + INTERVAL)}"


def format_day(value: date) -> str:
    """`Jul 18, 2028`."""
    local = value.astimezone(EASTERN) if isinstance(value, datetime) else value
    return f"{local:%b} {local.day}, {local.year}"


def format_month(month: date | str) -> str:
    """`Jul 2028`, from a date or from `2028-07`."""
    day = date.fromisoformat(f"{month}-01") if isinstance(month, str) else month
    return f"{day:%b %Y}"


def format_datetime(instant: datetime | str | None, today: datetime | None = None) -> str:
    """`Jul 18, 2028, 14:05`, or just the time if it is on the same day as `today`."""
    if instant is None:
        return _NO_VALUE
    instant = datetime.fromisoformat(instant) if isinstance(instant, str) else instant
    if today and format_day(today) == format_day(instant):
        return format_time(instant)
    return f"{format_day(instant)}, {format_time(instant)}"


def format_period(start: datetime, end: datetime | None, today: datetime | None = None) -> str:
    """`Jul 18, 2028, 14:00–16:00`. `today` is as for `format_datetime`."""
    if end is None:
        return f"from {format_datetime(start, today)}"
    separator = "–" if format_day(start) == format_day(end) else " to "
    return f"{format_datetime(start, today)}{separator}{format_datetime(end, start)}"


def format_datetime_input(instant: datetime) -> str:
    """The value for an `<input type="datetime-local">`."""
    return f"{instant.astimezone(EASTERN):%Y-%m-%dT%H:%M}"


FILTERS: dict[str, Callable[..., str]] = {
    "humanize": humanize,
    "line_label": bill_lines.label,
    "pluralize": shared.format_count,
    "mw": format_mw,
    "kw": format_kw,
    "cents": format_cents,
    "dollars": format_dollars,
    "whole_dollars": format_whole_dollars,
    "percent": format_percent,
    "time": format_time,
    "zone": format_zone,
    "interval": format_interval,
    "day": format_day,
    "month": format_month,
    "datetime": format_datetime,
    "period": format_period,
    "datetime_input": format_datetime_input,
}
