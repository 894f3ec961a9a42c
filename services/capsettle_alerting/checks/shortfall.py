"""Shortfall alerts. The check loads a fixed window of intervals, however long the episode has run."""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime, timedelta

from capsettle.contracts.messages.alerts import Alert
from capsettle_alerting.conditions.shortfall import Seller, evaluate, with_revision
from capsettle_alerting.evaluation.check import Check, Context
from capsettle_alerting.evaluation.intervals import summarise_new_results
from capsettle_alerting.evaluation.revisions import revise_resolved_shortfalls
from capsettle_alerting.evaluation.updates import update_alerts_by_episode
from capsettle_alerting.model.episodes import Episode
from capsettle_alerting.model.lifecycle import Condition, Status
from capsettle_alerting.model.standings import Standing
from capsettle_alerting.store import intervals
from capsettle_alerting.store.outstanding import Outstanding

# Long enough to see an hourly meter's last hour, and the intervals since.
WINDOW = timedelta(minutes=90)


def _run(context: Context) -> bool:
    summarise_new_results(context)
    changed_starts = intervals.load_changed_standing_starts(context.tx)
    has_changed = update_alerts_by_episode(context, "shortfall", changed_starts, _evaluate_episode)
    return revise_resolved_shortfalls(context) or has_changed


def _evaluate_episode(context: Context, episode: Episode, unresolved: Mapping[str, Alert]) -> list[Condition]:
    tx, now = context.tx, context.now
    changed = intervals.claim_changed_standings(tx, episode, now)
    sellers = sorted({standing.participant for standing in changed} | unresolved.keys())
    latest = intervals.load_latest_start(tx, episode) or episode.start
    # The interval that an alert describes is loaded however old it is, so that silence cannot clear it.
    last_short = {
        name: datetime.fromisoformat(alert.figures["interval"]) for name, alert in unresolved.items()
    }
    recent = intervals.load_standings(
        tx, sellers, since=max(latest - WINDOW, episode.start), until=episode.end, now=now, also=last_short
    )
    standings: dict[str, dict[datetime, Standing]] = defaultdict(dict)
    for standing in (*changed, *recent):
        standings[standing.participant][standing.start] = standing
    cost_cents = intervals.load_cost_cents(tx, episode, sellers)
    conditions = []
    for name in sellers:
        own = [standings[name][start] for start in sorted(standings[name])]
        subject = unresolved[name].subject if name in unresolved else None
        seller = Seller(name, own, cost_cents[name], subject)
        if condition := evaluate(seller, episode, latest, context.rules.of(name), now):
            if condition.status is Status.CLEAR:
                condition = with_revision(condition, unresolved[name], seller)
            conditions.append(condition)
    return conditions


def _is_due(outstanding: Outstanding) -> bool:
    return (
        outstanding.new_results
        or outstanding.changed_standings
        or "shortfall" in outstanding.unresolved_types
    )


CHECK = Check("shortfall", _run, _is_due)
