"""Whether a seller is short, from the last few intervals of a spell and any that have just changed."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from capsettle.contracts.messages.base import instant_key
from capsettle.rules.calendar import INTERVAL
from capsettle_alerting.decisions import wording
from capsettle_alerting.decisions.lifecycle import Condition
from capsettle_alerting.decisions.rules import Rules
from capsettle_alerting.decisions.spells import LINGER, Spell

_RECOVERY_INTERVALS = 3


@dataclass(frozen=True)
class Standing:
    """One seller's interval. `short_mw` is measured: it leaves out `no_data_mw`."""

    start: datetime
    expected_mw: Decimal
    short_mw: Decimal
    no_data_mw: Decimal = Decimal(0)
    silent_meters: int = 0
    worst_json: str | None = None  # parsed only for the interval that an alert speaks of

    @property
    def worst(self) -> list[dict[str, Any]]:
        return json.loads(self.worst_json or "[]") or []


@dataclass(frozen=True)
class Seller:
    participant: str
    standings: Sequence[Standing]  # in time order
    cents: int = 0  # charged for measured shortfalls in the whole spell
    subject: str | None = None  # of the alert that it has in this spell


def judge(
    seller: Seller, spell: Spell, assessed_to: datetime, rules: Rules, now: datetime
) -> Condition | None:
    """`assessed_to` is the spell's latest interval with anyone's results."""
    short = [
        each
        for each in seller.standings
        if rules.shortfall.is_passed(each.short_mw, each.expected_mw, seller.cents)
    ]
    if not short:
        ending = f"On the data and rules now in force, {seller.participant} is not short past its threshold."
        return (
            Condition(seller.participant, seller.subject, "clear", ending=ending) if seller.subject else None
        )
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
    elif spell.is_over(now) or assessed_to - seller.standings[-1].start >= LINGER:
        why_over = "is no longer called on"
    is_critical = any(rules.critical.is_passed(one.short_mw, one.expected_mw, seller.cents) for one in short)
    cost = f" Charges for measured shortfalls in this event: {wording.dollars(seller.cents)}." * bool(
        seller.cents
    )
    return Condition(
        seller.participant,
        seller.subject or instant_key((short[0] if why_over else last).start),
        "passed" if why_over else "holds",
        message=_message(seller.participant, last) + cost,
        ending=f"{seller.participant} {why_over}. It was last short at {wording.moment(last.start)}, "
        f"by {wording.power(last.short_mw)}.{cost}",
        severity="critical" if is_critical else "warning",
        figures={
            "interval": instant_key(last.start),
            "short_mw": str(last.short_mw),
            "expected_mw": str(last.expected_mw),
            "no_data_mw": str(last.no_data_mw),
            "charge": str(Decimal(seller.cents).scaleb(-2)),
            "worst": last.worst,
        },
        recent=now - (last.start + INTERVAL) <= rules.page_within,
    )


def _message(participant: str, standing: Standing) -> str:
    text = (
        f"{participant} is {wording.power(standing.short_mw)} short of the "
        f"{wording.power(standing.expected_mw)} expected at {wording.moment(standing.start)}."
    )
    if standing.worst:
        text += f" Furthest short: {', '.join(wording.short_sites(standing.worst))}."
    if standing.no_data_mw:
        text += f" A further {wording.power(standing.no_data_mw)} has no data."
    return text
