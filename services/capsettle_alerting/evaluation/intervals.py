"""Summarises each interval's results in a few rows for each seller, once the interval has begun."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import polars as pl

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.rules.calendar import INSTANT, INTERVAL, delivery_year, eastern_day
from capsettle.runtime.store import snapshots
from capsettle_alerting.evaluation.check import Context, enqueue_checks
from capsettle_alerting.model.standings import account_costs, seller_standings
from capsettle_alerting.store import intervals, stop_losses

_INTERVALS_AT_ONCE = 6  # bounds the memory that a backlog needs
# Meters report within seconds of each other, so a doubtful shortfall waits this long for the rest.
_HOLD = timedelta(seconds=30)


def summarise_new_results(context: Context) -> None:
    claimed = intervals.claim_new_results(context.tx, context.now)
    for kind, summarise in ((IntervalAssessed, _summarise_assessed), (IntervalPriced, _summarise_priced)):
        starts = sorted(start for type_, start in claimed if type_ == kind.type_name())
        for first in range(0, len(starts), _INTERVALS_AT_ONCE):
            summarise(context, starts[first : first + _INTERVALS_AT_ONCE])


def _summarise_assessed(context: Context, starts: list[datetime]) -> None:
    tx = context.tx
    messages = list(snapshots.load_many(tx, IntervalAssessed, list(map(instant_key, starts))).values())
    rows = seller_standings(_performance(messages), pl.concat(each.worst_sites for each in messages))
    held_until = pl.when("doubtful").then(pl.lit(context.now + _HOLD, INSTANT))
    intervals.replace_standings(tx, starts, rows.drop("named").with_columns(held_until=held_until))
    intervals.replace_gaps(tx, starts, rows.filter(pl.col("silent_meters") > 0).drop("worst"))
    soonest_overdue = starts[0] + INTERVAL + min(rules.silent_after for rules in context.rules.all())
    if soonest_overdue <= context.now or any(each.final for each in messages):
        enqueue_checks(tx, "silent_meter")


def _summarise_priced(context: Context, starts: list[datetime]) -> None:
    tx = context.tx
    messages = list(snapshots.load_many(tx, IntervalPriced, list(map(instant_key, starts))).values())
    costs = account_costs(_performance(messages))
    by_seller = costs.group_by("start", "participant").agg(cents=pl.col("measured_cents").sum())
    intervals.replace_seller_costs(tx, starts, by_seller)
    by_account = costs.select("start", "participant", "account", cents="firm_cents")
    intervals.replace_account_costs(tx, starts, by_account)
    intervals.flag_shortfalls_at(tx, starts)
    # Billing's figure also counts charges that await data, so an account that is under the warning by that
    # figure is under it by ours too.
    years = {delivery_year(eastern_day(start)) for start in starts}
    stop_losses.flag_near_limit(tx, years, context.rules.lowest_stop_loss_percent)
    enqueue_checks(tx, "stop_loss")


def _performance(messages: Sequence[IntervalAssessed | IntervalPriced]) -> pl.DataFrame:
    return pl.concat(each.performance.with_columns(final=each.final) for each in messages)
