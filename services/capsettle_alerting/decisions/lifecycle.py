"""An alert opens once, may escalate and be acknowledged, and resolves."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Literal, NamedTuple, get_args

from capsettle.contracts.messages.alerts import Alert, AlertType, Change, Severity
from capsettle_alerting.decisions.rules import Rules

SEVERITIES: tuple[Severity, ...] = get_args(Severity)
# Minutes matter for these, so they escalate when no one answers.
_URGENT = ("at_risk", "shortfall", "silent_meter")


@dataclass(frozen=True)
class Condition:
    """How one subject stands now.

    One that `holds` has an unresolved alert. One that has `passed` did hold: if it never had an alert, it
    gets one that resolves at once. One that is `clear` only resolves what is open. `ending` says why.
    """

    participant: str | None
    subject: str
    status: Literal["holds", "passed", "clear"]
    message: str = ""
    ending: str = ""
    severity: Severity = "warning"
    figures: dict[str, Any] = field(default_factory=dict)
    recent: bool = True  # old news is recorded, and pages no one
    announce: tuple[str, ...] = ()  # the figures whose change is news in itself


class Step(NamedTuple):
    alert: Alert
    change: Change | None  # None when only its message and figures were brought up to date
    pages: bool = False


def opened(id_: str, type_: AlertType, condition: Condition, rules: Rules, now: datetime) -> list[Step]:
    if condition.status == "clear":
        return []
    pages = condition.recent and type_ not in rules.muted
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
        escalates_at=_escalates_at(type_, rules, now) if pages else None,
    )
    first = Step(alert, "open", pages)
    return [first] if condition.status == "holds" else [first, resolved(alert, condition.ending, now)]


def advanced(alert: Alert, condition: Condition, rules: Rules, now: datetime) -> list[Step]:
    """What a condition does to its unresolved alert. Severity never falls, so that it cannot flap."""
    current = alert.model_copy(update={"message": condition.message, "figures": condition.figures})
    if condition.status != "holds":
        return [resolved(current if condition.status == "passed" else alert, condition.ending, now)]
    pages = condition.recent and alert.type not in rules.muted
    if pages and not alert.paged:
        current = current.model_copy(
            update={"paged": True, "escalates_at": _escalates_at(alert.type, rules, now)}
        )
    if SEVERITIES.index(condition.severity) > SEVERITIES.index(alert.severity):
        return [Step(_raised(current, condition.severity), "escalated", pages)]
    is_news = any(alert.figures.get(name) != condition.figures.get(name) for name in condition.announce)
    if is_news or current.paged != alert.paged:
        return [Step(current, "changed", pages)]
    return [] if current == alert else [Step(current, None)]


def unanswered(alert: Alert, rules: Rules) -> Step:
    return Step(_raised(alert, "critical"), "escalated", alert.type not in rules.muted)


def acknowledged(alert: Alert, by: str, now: datetime) -> Step:
    update = {"state": "acknowledged", "acknowledged_at": now, "acknowledged_by": by, "escalates_at": None}
    return Step(alert.model_copy(update=update), "acknowledged", alert.paged)


def resolved(alert: Alert, ending: str, now: datetime) -> Step:
    update = {"state": "resolved", "message": ending, "resolved_at": now, "escalates_at": None}
    return Step(alert.model_copy(update=update), "resolved", alert.paged)


def _raised(alert: Alert, severity: Severity) -> Alert:
    """Whoever acknowledged it did so when it was less grave, so it is open again."""
    blank = dict.fromkeys(("escalates_at", "acknowledged_at", "acknowledged_by"))
    return alert.model_copy(update={"state": "open", "severity": severity, **blank})


def _escalates_at(type_: AlertType, rules: Rules, now: datetime) -> datetime | None:
    minutes = rules.escalate_after_minutes
    return now + timedelta(minutes=minutes) if minutes and type_ in _URGENT else None
