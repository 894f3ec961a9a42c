"""Two limits that come nearer: a stop-loss, and the deadline for an event day's data."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal

from capsettle.contracts.messages.base import instant_key
from capsettle.rules.calendar import DAY, delivery_year, eastern_day, year_name
from capsettle_alerting.decisions import wording
from capsettle_alerting.decisions.lifecycle import Condition
from capsettle_alerting.decisions.rules import Rules


@dataclass(frozen=True)
class Account:
    year: int
    participant: str
    account: str
    limit_cents: int
    used_cents: int  # without what is charged only while data is awaited
    last_charged: datetime | None


@dataclass(frozen=True)
class Owed:
    day: date
    deadline: datetime
    participant: str
    meters: int
    hours: int


def stop_loss(account: Account, rules: Rules, now: datetime) -> Condition:
    year, used, limit = year_name(account.year), account.used_cents, account.limit_cents
    subject = f"{year} {account.account}"
    name = "its PRD resources" if account.account == "prd" else account.account.partition(":")[2]
    percent = used * 100 // limit if limit else 0
    message = (
        f"{account.participant} has used {percent}% of the {year} stop-loss of {name}: "
        f"{wording.dollars(used)} of {wording.dollars(limit)}."
    )
    if percent < rules.stop_loss_percent or account.last_charged is None:
        return Condition(account.participant, subject, "clear", ending=f"Below the warning again. {message}")
    return Condition(
        account.participant,
        subject,
        "passed" if account.year < delivery_year(eastern_day(now)) else "holds",
        message=message,
        ending=f"The Delivery Year is over. {message}",
        severity="critical" if used >= limit else "warning",
        figures={"used": str(Decimal(used).scaleb(-2)), "limit": str(Decimal(limit).scaleb(-2))},
        recent=now - account.last_charged <= rules.page_within,
    )


def data_deadline(owed: Owed, rules: Rules, now: datetime, *, final: bool) -> Condition:
    left = owed.deadline - now
    data = f"{wording.counted(owed.hours, 'meter-hour')} from {wording.counted(owed.meters, 'meter')}"
    if final or left <= timedelta(0):
        ending = f"{owed.day} is final, and {owed.participant} still lacks {data}."
        return Condition(owed.participant, str(owed.day), "clear", ending=ending)
    return Condition(
        owed.participant,
        str(owed.day),
        "holds" if left <= rules.deadline_days * DAY else "clear",
        message=f"{owed.participant} owes {data} for {owed.day}, due by {wording.moment(owed.deadline)}. "
        "What is missing then counts as no performance.",
        ending=f"The deadline for {owed.day} is over {wording.counted(rules.deadline_days, 'day')} away.",
        severity="critical" if left <= DAY else "warning",
        figures={"deadline": instant_key(owed.deadline), "meters": owed.meters, "hours": owed.hours},
    )
