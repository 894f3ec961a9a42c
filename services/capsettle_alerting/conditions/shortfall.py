"""Whether a seller is short, from the last few intervals of an episode and any that have just changed."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from capsettle.contracts.messages.base import instant_key
from capsettle.rules.calendar import INTERVAL
from capsettle.rules.steps.formatting import format_cents, plain_dollars
from capsettle_alerting.model.alert_rules import AlertRules
from capsettle_alerting.model.episodes import GRACE, Episode
from capsettle_alerting.model.formatting import format_power, format_short_sites, format_time
from capsettle_alerting.model.lifecycle import Condition, Status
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
    short = [
        each
        for each in seller.standings
        if rules.shortfall.is_passed(each.short_mw, each.expected_mw, seller.cost_cents)
    ]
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
    cost = ""
    if seller.cost_cents:
        cost = f" Charges for measured shortfalls in this event: {format_cents(seller.cost_cents)}."
    return Condition(
        seller.participant,
        seller.subject or instant_key((short[0] if why_over else last).start),
        Status.ENDED if why_over else Status.FIRING,
        message=_describe(seller.participant, last) + cost,
        resolution=f"{seller.participant} {why_over}. It was last short at {format_time(last.start)}, "
        f"by {format_power(last.short_mw)}.{cost}",
        severity="critical" if is_critical else "warning",
        figures={
            "interval": instant_key(last.start),
            "short_mw": str(last.short_mw),
            "expected_mw": str(last.expected_mw),
            "no_data_mw": str(last.no_data_mw),
            "charge": plain_dollars(seller.cost_cents),
            "worst": last.worst,
        },
        is_recent=now - (last.start + INTERVAL) <= rules.page_within,
        is_urgent=True,
    )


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
