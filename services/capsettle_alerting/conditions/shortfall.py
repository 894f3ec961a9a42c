"""Whether a seller is short, from the last few intervals of an episode and any that have just changed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from capsettle.contracts.messages.alerts import Alert
from capsettle.contracts.messages.base import instant_key
from capsettle.rules.calendar import INTERVAL
from capsettle.rules.steps.formatting import format_cents, plain_dollars
from capsettle_alerting.model.alert_rules import AlertRules
from capsettle_alerting.model.episodes import GRACE, Episode
from capsettle_alerting.model.formatting import format_power, format_short_sites, format_time
from capsettle_alerting.model.lifecycle import NO_FIGURES, Condition, Status
from capsettle_alerting.model.standings import Standing

_RECOVERY_INTERVALS = 3


@dataclass(frozen=True)
class Seller:
    participant: str
    standings: Sequence[Standing]  # in time order
    cost_cents: int  # charged for measured shortfalls in the whole episode
    subject: str | None  # of its unresolved alert in this episode


def evaluate(
    seller: Seller, episode: Episode, assessed_to: datetime, rules: AlertRules, now: datetime
) -> Condition | None:
    """`assessed_to` is the episode's latest interval with anyone's results. None means nothing to report."""
    short = _short_standings(seller, rules)
    if not short:
        resolution = (
            f"On the data and rules now in force, {seller.participant} is not short past its threshold."
        )
        return Condition.clear(seller.participant, seller.subject, resolution) if seller.subject else None
    last = short[-1]
    # An interval shows recovery only if as many meters have reported in it as in the short one.
    recovered = [
        each
        for each in seller.standings
        if each.start > last.start and each.silent_meters <= last.silent_meters
    ]
    why_over = None
    if len(recovered) >= _RECOVERY_INTERVALS:
        why_over = "is no longer short"
    elif episode.is_over(now) or assessed_to - seller.standings[-1].start >= GRACE:
        why_over = "is no longer called on"
    is_critical = any(
        rules.critical.is_passed(one.short_mw, one.expected_mw, seller.cost_cents) for one in short
    )
    cost = _describe_cost(seller.cost_cents)
    return Condition(
        seller.participant,
        seller.subject or instant_key((short[0] if why_over else last).start),
        Status.ENDED if why_over else Status.FIRING,
        message=_describe(seller.participant, last) + cost,
        resolution=f"{seller.participant} {why_over}. It was last short at {format_time(last.start)}, "
        f"by {format_power(last.short_mw)}.{cost}",
        severity="critical" if is_critical else "warning",
        figures=_figures(last, seller.cost_cents),
        is_recent=now - (last.start + INTERVAL) <= rules.page_within,
        is_urgent=True,
    )


def with_revision(cleared: Condition, alert: Alert, seller: Seller) -> Condition:
    """Mark an alert as revised if a correction cleared it, and not a new threshold."""
    # Billing may not have repriced the correction yet, but no shortfall costs nothing.
    cost_cents = seller.cost_cents if any(each.short_mw for each in seller.standings) else 0
    figures = _figures_at_same_interval(alert, replace(seller, cost_cents=cost_cents))
    if figures["short_mw"] == alert.figures["short_mw"]:
        return cleared
    return replace(cleared, amendment="revised", figures=figures)


def evaluate_resolved(alert: Alert, seller: Seller, rules: AlertRules) -> tuple[str, dict[str, Any]] | None:
    """The message and figures that a resolved alert has on today's data, unless they are unchanged."""
    if short := _short_standings(seller, rules):
        last = short[-1]
        outcome = f"was last short at {format_time(last.start)}, by {format_power(last.short_mw)}"
        figures = _figures(last, seller.cost_cents)
    else:
        outcome, figures = "was not short past its threshold", _figures_at_same_interval(alert, seller)
    if all(figures[name] == alert.figures[name] for name in ("interval", "short_mw", "charge")):
        return None
    return f"Revised: {seller.participant} {outcome}.{_describe_cost(seller.cost_cents)}", figures


def _short_standings(seller: Seller, rules: AlertRules) -> list[Standing]:
    return [
        each
        for each in seller.standings
        if rules.shortfall.is_passed(each.short_mw, each.expected_mw, seller.cost_cents)
    ]


def _figures(standing: Standing, cost_cents: int) -> dict[str, Any]:
    return {
        "interval": instant_key(standing.start),
        "short_mw": str(standing.short_mw),
        "expected_mw": str(standing.expected_mw),
        "no_data_mw": str(standing.no_data_mw),
        "charge": plain_dollars(cost_cents),
        "worst": standing.worst,
    }


def _figures_at_same_interval(alert: Alert, seller: Seller) -> dict[str, Any]:
    for standing in seller.standings:
        if instant_key(standing.start) == alert.figures["interval"]:
            return _figures(standing, seller.cost_cents)
    not_assessed = {name: NO_FIGURES.get(name, value) for name, value in alert.figures.items()}
    return not_assessed | {"charge": plain_dollars(seller.cost_cents)}


def _describe_cost(cents: int) -> str:
    return f" Charges for measured shortfalls in this event: {format_cents(cents)}." if cents else ""


def _describe(participant: str, standing: Standing) -> str:
    text = (
        f"{participant} is {format_power(standing.short_mw)} short of the "
        f"{format_power(standing.expected_mw)} expected at {format_time(standing.start)}."
    )
    if standing.worst:
        text += f" Furthest short: {', '.join(format_short_sites(standing.worst))}."
    if standing.no_data_mw:
        text += f" A further {format_power(standing.no_data_mw)} has no data."
    return text
