"""Silent-meter alerts, from the gaps that are stored as each interval's results are summarised."""

from collections import defaultdict
from collections.abc import Mapping

import polars as pl

from capsettle.contracts.messages.alerts import Alert
from capsettle.rules.calendar import HOUR
from capsettle_alerting.conditions.silent_meter import Reading, evaluate, is_fully_overdue
from capsettle_alerting.evaluation.check import Check, Context
from capsettle_alerting.evaluation.meters import load_latest_readings
from capsettle_alerting.evaluation.updates import update_alerts_by_episode
from capsettle_alerting.model.episodes import Episode
from capsettle_alerting.model.lifecycle import Condition
from capsettle_alerting.model.standings import Gap
from capsettle_alerting.store import intervals
from capsettle_alerting.store.outstanding import Outstanding

# An hour for an hourly reading to fall due, and one more, in which an unresolved alert may have its last gap.
_LOOK_BACK = 2 * HOUR


def _run(context: Context) -> bool:
    # The shortfall check replaces gaps. Without the lock, a new one could be marked as evaluated unseen.
    intervals.lock_gaps(context.tx)
    changed_starts = intervals.load_changed_gap_starts(context.tx)
    return update_alerts_by_episode(context, "silent_meter", changed_starts, _evaluate_episode)


def _evaluate_episode(context: Context, episode: Episode, unresolved: Mapping[str, Alert]) -> list[Condition]:
    tx, rules, now = context.tx, context.rules, context.now
    longest_delay = max(each.silent_after for each in rules.all())
    since = min(now - longest_delay, episode.end) - _LOOK_BACK
    gaps = intervals.load_gaps(tx, episode, list(unresolved), since)
    # The others are evaluated again as time passes, since more of their meters may yet fall overdue.
    finished = [
        gap for gap in gaps if gap.needs_evaluation and is_fully_overdue(gap, rules.of(gap.participant), now)
    ]
    intervals.mark_gaps_evaluated(tx, finished)

    latest = _load_latest(context, {meter for gap in gaps for meter in gap.named})
    by_seller: dict[str, list[Gap]] = defaultdict(list)
    for gap in gaps:
        by_seller[gap.participant].append(gap)
    subjects = {name: alert.subject for name, alert in unresolved.items()}
    conditions = (
        evaluate(name, by_seller[name], latest, subjects.get(name), episode, rules.of(name), now)
        for name in sorted({*by_seller, *unresolved})
    )
    return [condition for condition in conditions if condition]


def _load_latest(context: Context, meters: set[str]) -> dict[str, Reading]:
    is_wanted = pl.col("meter").is_in(pl.Series(list(meters), dtype=pl.String).implode())
    rows = load_latest_readings(context).filter(is_wanted).select("meter", "start", "minutes")
    return {meter: Reading(start, minutes) for meter, start, minutes in rows.iter_rows()}


def _is_due(outstanding: Outstanding) -> bool:
    return outstanding.changed_gaps or "silent_meter" in outstanding.unresolved_types


CHECK = Check("silent_meter", _run, _is_due)
