"""Revises the shortfall alerts that had resolved before their readings or prices were corrected."""

from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal

import polars as pl

from capsettle.contracts.messages.alerts import Alert
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.conditions.shortfall import Seller, evaluate_resolved
from capsettle_alerting.evaluation.check import Context
from capsettle_alerting.evaluation.updates import apply_transitions
from capsettle_alerting.model import lifecycle
from capsettle_alerting.model.episodes import Episode, episodes_of
from capsettle_alerting.model.lifecycle import Transition
from capsettle_alerting.store import alerts, events, intervals

# A standing on hold is the best that is known, and leaving it out would report no shortfall.
_PAST_ANY_HOLD = datetime(2999, 1, 1, tzinfo=UTC)


def revise_resolved_shortfalls(context: Context) -> bool:
    """A seller's revision waits until billing has priced its corrections, so that the notice has both."""
    tx = context.tx
    corrected = intervals.load_corrected(tx)
    if not corrected:
        return False
    waiting = _sellers_awaiting_prices(tx, corrected)
    ready = [(seller, start) for seller, start in corrected if seller not in waiting]
    intervals.delete_corrected(tx, ready)
    transitions: list[Transition] = []
    for episode in episodes_of(events.load_events(tx)):
        if sellers := {seller for seller, start in ready if episode.start <= start < episode.end}:
            resolved = alerts.load_resolved_between(tx, "shortfall", *episode.subject_range)
            for seller in sorted(sellers):
                own = [alert for alert in resolved if alert.participant == seller]
                transitions += _revise(context, episode, seller, own)
    apply_transitions(tx, transitions, context.now)
    return any(transition.change for transition in transitions)


def _revise(context: Context, episode: Episode, name: str, resolved: list[Alert]) -> Iterator[Transition]:
    """Each alert reports on the intervals up to its resolution. A relapse's begin with its own subject."""
    tx, now = context.tx, context.now
    for alert in resolved:
        since = episode.start if alert is resolved[0] else datetime.fromisoformat(alert.subject)
        until = min(episode.end, alert.resolved_at or now)
        standings = intervals.load_standings(
            tx, [name], since=since, until=until, now=_PAST_ANY_HOLD, also={}
        )
        cost_cents = intervals.load_cost_cents(tx, Episode(episode.start, until), [name])[name]
        seller = Seller(name, sorted(standings, key=lambda each: each.start), cost_cents, alert.subject)
        if revision := evaluate_resolved(alert, seller, context.rules.of(name)):
            yield lifecycle.revise(alert, *revision, now)


def _sellers_awaiting_prices(tx: Transaction, corrected: list[tuple[str, datetime]]) -> set[str]:
    """Those for whom assessment and billing have not yet sent the same shortfall in a corrected interval."""
    waiting: set[str] = set()
    for key in {instant_key(start) for _, start in corrected}:
        assessed, priced = snapshots.load(tx, IntervalAssessed, key), snapshots.load(tx, IntervalPriced, key)
        if assessed and priced:
            waiting |= {seller for seller, _ in _shortfalls(assessed) ^ _shortfalls(priced)}
    return waiting


def _shortfalls(interval: IntervalAssessed | IntervalPriced) -> set[tuple[str, Decimal]]:
    return set(interval.performance.group_by("seller").agg(pl.col("shortfall_mw").sum()).rows())
