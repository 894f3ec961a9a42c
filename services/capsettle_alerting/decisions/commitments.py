"""A commitment that is not covered costs money every day, with or without an event."""

from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal

from capsettle_alerting.decisions import wording
from capsettle_alerting.decisions.lifecycle import Condition

NOTICE = timedelta(days=7)  # time to find replacement capacity, or to register more load


@dataclass(frozen=True)
class Shortage:
    participant: str
    line: str
    subject: str
    first_day: date
    last_day: date
    amount_cents: int


def commitment(shortage: Shortage, today: date) -> Condition:
    first, last = shortage.first_day, shortage.last_day
    subject = f"{first} {shortage.line} {shortage.subject}"
    if today < first - NOTICE:
        return Condition(shortage.participant, subject, "clear", ending="It is more than a week away.")
    message = (
        f"{shortage.participant} is short of its commitment for {shortage.subject} from {first} to {last}: "
        f"{wording.dollars(shortage.amount_cents)} of {shortage.line.replace('_', ' ')}."
    )
    return Condition(
        shortage.participant,
        subject,
        "holds" if today <= last else "passed",
        message=message,
        ending=f"The shortage is over. {message}",
        figures={"last_day": str(last), "amount": str(Decimal(shortage.amount_cents).scaleb(-2))},
        recent=today <= last,
        announce=("last_day",),
    )
