"""Whether an account has used most of its stop-loss for a Delivery Year."""

from dataclasses import dataclass
from datetime import datetime

from capsettle.rules.calendar import delivery_year, eastern_day, year_name
from capsettle.rules.steps.formatting import format_cents, plain_dollars
from capsettle_alerting.model.alert_rules import AlertRules
from capsettle_alerting.model.lifecycle import Condition, Status


@dataclass(frozen=True)
class Account:
    year: int
    participant: str
    account: str
    limit_cents: int
    used_cents: int  # without the charges for data that is still awaited
    last_charged: datetime | None


def evaluate(account: Account, rules: AlertRules, now: datetime) -> Condition:
    year, used, limit = year_name(account.year), account.used_cents, account.limit_cents
    subject = f"{year} {account.account}"  # `store.stop_losses` builds the same text in SQL
    name = "its PRD resources" if account.account == "prd" else account.account.partition(":")[2]
    percent = used * 100 // limit if limit else 0
    message = (
        f"{account.participant} has used {percent}% of the {year} stop-loss of {name}: "
        f"{format_cents(used)} of {format_cents(limit)}."
    )
    if percent < rules.stop_loss_percent or account.last_charged is None:
        return Condition.clear(account.participant, subject, f"Below the warning again. {message}")
    return Condition(
        account.participant,
        subject,
        Status.ENDED if account.year < delivery_year(eastern_day(now)) else Status.FIRING,
        message=message,
        resolution=f"The Delivery Year is over. {message}",
        severity="critical" if used >= limit else "warning",
        figures={"used": plain_dollars(used), "limit": plain_dollars(limit)},
        is_recent=now - account.last_charged <= rules.page_within,
    )
