"""An alert opens once, may escalate and be acknowledged, and resolves. It can then still be amended."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import Enum, auto
from typing import Any, NamedTuple, Self, get_args

from capsettle.contracts.messages.alerts import Alert, AlertType, Amendment, Change, Severity
from capsettle_alerting.model.alert_rules import AlertRules

SEVERITIES: tuple[Severity, ...] = get_args(Severity)  # least severe first
WITHDRAWN_PREFIX, ENDED_PREFIX = "Withdrawn: ", "Ended: "
# What an alert's figures come to when nothing was expected of its seller.
NO_FIGURES: dict[str, Any] = {
    **dict.fromkeys(("short_mw", "expected_mw", "no_data_mw"), "0.000000"),
    "charge": "0.00",
    "sites": 0,
    "worst": [],
    "meters": [],
}
_ONE_CORRECTION = timedelta(minutes=30)  # changes this soon after a revision count as part of it


class Status(Enum):
    FIRING = auto()  # it is so now, and has an unresolved alert
    ENDED = auto()  # it was so; if it never had an alert, it gets one that resolves at once
    CLEAR = auto()  # it is not so, which only resolves an alert that is open


@dataclass(frozen=True)
class Condition:
    """The result of evaluating one subject, such as an event or an account, for one participant."""

    participant: str | None
    subject: str
    status: Status
    message: str = ""
    resolution: str = ""  # the alert's message if this resolves it
    severity: Severity = "warning"
    figures: dict[str, Any] = field(default_factory=dict)
    is_recent: bool = True  # if not, the alert is recorded and pages no one
    is_urgent: bool = False  # minutes matter, so the alert escalates unless it is acknowledged
    notify_on: tuple[str, ...] = ()  # a change in one of these figures is worth a notice
    amendment: Amendment | None = None  # why it is clear, if the alert's `figures` must give way to these

    @classmethod
    def clear(cls, participant: str | None, subject: str, resolution: str) -> Self:
        return cls(participant, subject, Status.CLEAR, resolution=resolution)


class Transition(NamedTuple):
    alert: Alert  # as it is afterwards
    change: Change | None  # None when only its message and figures were brought up to date
    pages: bool = False


def open_alert(
    id_: str, type_: AlertType, condition: Condition, rules: AlertRules, now: datetime
) -> list[Transition]:
    """What a condition without an unresolved alert leads to."""
    if condition.status is Status.CLEAR:
        return []
    pages = condition.is_recent and type_ not in rules.muted
    alert = Alert(
        id=id_,
        type=type_,
        participant=condition.participant,
        subject=condition.subject,
        state="open",
        severity=condition.severity,
        message=condition.message,
        figures=condition.figures,
        paged=pages,
        opened_at=now,
        escalates_at=_escalation_time(condition, rules, now) if pages else None,
    )
    opening = Transition(alert, "open", pages)
    if condition.status is Status.FIRING:
        return [opening]
    return [opening, resolve(alert, condition.resolution, now)]


def update_alert(alert: Alert, condition: Condition, rules: AlertRules, now: datetime) -> list[Transition]:
    """What a condition does to its unresolved alert. Severity never falls, so that it cannot flap."""
    if condition.status is Status.CLEAR:
        if condition.amendment:
            alert = _amended(alert, condition.amendment, condition.figures, now)
        return [resolve(alert, condition.resolution, now)]
    current = alert.model_copy(update={"message": condition.message, "figures": condition.figures})
    if condition.status is Status.ENDED:
        return [resolve(current, condition.resolution, now)]
    pages = condition.is_recent and alert.type not in rules.muted
    if pages and not alert.paged:
        current = current.model_copy(
            update={"paged": True, "escalates_at": _escalation_time(condition, rules, now)}
        )
    if SEVERITIES.index(condition.severity) > SEVERITIES.index(alert.severity):
        return [Transition(_raise_severity(current, condition.severity), "escalated", pages)]
    is_news = any(alert.figures.get(name) != condition.figures.get(name) for name in condition.notify_on)
    if is_news or current.paged != alert.paged:
        return [Transition(current, "changed", pages)]
    return [] if current == alert else [Transition(current, None)]


def escalate(alert: Alert, rules: AlertRules) -> Transition:
    """For an alert that no one has acknowledged in time."""
    return Transition(_raise_severity(alert, "critical"), "escalated", alert.type not in rules.muted)


def acknowledge(alert: Alert, by: str, now: datetime) -> Transition:
    update = {"state": "acknowledged", "acknowledged_at": now, "acknowledged_by": by, "escalates_at": None}
    return Transition(alert.model_copy(update=update), "acknowledged", alert.paged)


def resolve(alert: Alert, resolution: str, now: datetime) -> Transition:
    update = {"state": "resolved", "message": resolution, "resolved_at": now, "escalates_at": None}
    return Transition(alert.model_copy(update=update), "resolved", alert.paged)


def withdraw(alert: Alert, now: datetime) -> Alert:
    """A resolved alert whose event was withdrawn. Its history keeps the MW and dollars that it reported."""
    if alert.type == "event":
        message = WITHDRAWN_PREFIX + alert.message.removeprefix(WITHDRAWN_PREFIX).removeprefix(ENDED_PREFIX)
    else:
        message = (
            f"{WITHDRAWN_PREFIX}the event behind this alert no longer calls on {alert.participant}, "
            "so nothing was short and nothing is charged."
        )
    figures = {name: NO_FIGURES.get(name, value) for name, value in alert.figures.items()}
    return _amended(alert, "withdrawn", figures, now).model_copy(
        update={"message": message, "revised_message": None}
    )


def revise(alert: Alert, message: str, figures: dict[str, Any], now: datetime) -> Transition:
    """New figures for a resolved alert. A correction that arrives in parts gives one notice."""
    if alert.amended_at and now - alert.amended_at < _ONE_CORRECTION:
        return Transition(alert.model_copy(update={"revised_message": message, "figures": figures}), None)
    revised = _amended(alert, "revised", figures, now).model_copy(update={"revised_message": message})
    return Transition(revised, "changed", alert.paged)


def _amended(alert: Alert, amendment: Amendment, figures: dict[str, Any], now: datetime) -> Alert:
    return alert.model_copy(update={"amendment": amendment, "amended_at": now, "figures": figures})


def _raise_severity(alert: Alert, severity: Severity) -> Alert:
    """Whoever acknowledged it did so when it was less severe, so it is open again."""
    blank = dict.fromkeys(("escalates_at", "acknowledged_at", "acknowledged_by"))
    return alert.model_copy(update={"state": "open", "severity": severity, **blank})


def _escalation_time(condition: Condition, rules: AlertRules, now: datetime) -> datetime | None:
    minutes = rules.escalate_after_minutes
    return now + timedelta(minutes=minutes) if minutes and condition.is_urgent else None
