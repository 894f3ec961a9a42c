"""Whether a participant still owes data for an event day whose deadline is near."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

from capsettle.contracts.messages.base import instant_key
from capsettle.rules.calendar import DAY
from capsettle.rules.steps.formatting import format_count
from capsettle_alerting.model.alert_rules import AlertRules
from capsettle_alerting.model.formatting import format_time
from capsettle_alerting.model.lifecycle import Condition, Status


@dataclass(frozen=True)
class OwedData:
    day: date
    deadline: datetime
    participant: str
    meters: int
    hours: int  # summed over those meters


def evaluate(owed: OwedData, rules: AlertRules, now: datetime, *, final: bool) -> Condition:
    left = owed.deadline - now
    data = f"{format_count(owed.hours, 'meter-hour')} from {format_count(owed.meters, 'meter')}"
    if final or left <= timedelta(0):
        resolution = f"{owed.day} is final, and {owed.participant} still lacks {data}."
        return Condition.clear(owed.participant, str(owed.day), resolution)
    return Condition(
        owed.participant,
        str(owed.day),
        Status.FIRING if left <= rules.deadline_days * DAY else Status.CLEAR,
        message=f"{owed.participant} owes {data} for {owed.day}, due by {format_time(owed.deadline)}. "
        "What is missing then counts as no performance.",
        resolution=f"The deadline for {owed.day} is over {format_count(rules.deadline_days, 'day')} away.",
        severity="critical" if left <= DAY else "warning",
        figures={"deadline": instant_key(owed.deadline), "meters": owed.meters, "hours": owed.hours},
    )
