"""Time. An instant is a whole number of seconds since 1970."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

EASTERN = ZoneInfo("America/New_York")
MINUTE, INTERVAL, HOUR = 60, 300, 3600


def instant(text):
    return int(datetime.fromisoformat(text).timestamp())


def local(at):
    return datetime.fromtimestamp(at, EASTERN)


def day_of(at):
    return local(at).date()


def touches(span, start):
    return max(span.start, start) < min(span.end, start + INTERVAL)


def intervals_of_hour(at):
    first = at - at % HOUR
    return range(first, first + HOUR, INTERVAL)


def intervals_of_day(day):
    first, after = (int(datetime.combine(d, time(), EASTERN).timestamp()) for d in (day, day + timedelta(1)))
    return range(first, after, INTERVAL)


def delivery_year(day):
    return day.year if day.month >= 6 else day.year - 1


def days_in_year(year):
    return (date(year + 1, 6, 1) - date(year, 6, 1)).days


def season(day):
    return "summer" if 5 <= day.month <= 10 else "winter"


def in_force(row, day):
    return (row.first_day or date.min) <= day <= (row.last_day or date.max)
