"""A commitment that is not covered costs money every day, with or without an event."""

from dataclasses import dataclass
from datetime import date, timedelta

from capsettle.rules.steps.formatting import format_cents, plain_dollars
from capsettle_alerting.model.lifecycle import Condition, Status

_WARNING = timedelta(days=7)  # time to find replacement capacity, or to register more load


@dataclass(frozen=True)
class Shortage:
    participant: str
    line: str
    subject: str
    first_day: date
    last_day: date
    amount_cents: int


def evaluate(shortage: Shortage, today: date) -> Condition:
    first, last = shortage.first_day, shortage.last_day
    subject = f"{first} {shortage.line} {shortage.subject}"
    if today < first - _WARNING:
        return Condition.clear(shortage.participant, subject, "It is more than a week away.")
    message = (
        f"{shortage.participant} is short of its commitment for {shortage.subject} from {first} to {last}: "
        f"{format_cents(shortage.amount_cents)} of {shortage.line.replace('_', ' ')}."
    )
    return Condition(
        shortage.participant,
        subject,
        Status.FIRING if today <= last else Status.ENDED,
        message=message,
        resolution=f"The shortage is over. {message}",
        figures={"last_day": str(last), "amount": plain_dollars(shortage.amount_cents)},
        is_recent=today <= last,
        notify_on=("last_day",),
    )
