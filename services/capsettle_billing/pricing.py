"""The pricing calculation: from assessed intervals to charges and credits, published and posted.

Intervals are priced a group at a time. Through the stop-loss, one group can make the charges of other
intervals stale, and those are then priced too. `stop_loss.py` explains how they are found.
"""

from collections.abc import Sequence
from datetime import UTC, datetime

import polars as pl

from capsettle.contracts.frames import by_start
from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.rules.assess.assessment import PERFORMANCE
from capsettle.rules.assess.no_data import with_measured_charge
from capsettle.rules.calendar import HOUR, eastern_day, floor_to, midnight, year_span
from capsettle.rules.case import Case
from capsettle.rules.frames import stack
from capsettle.rules.price.pricing import ACCOUNTS, LINES, PRICED, Priced
from capsettle.runtime.service import Changes, Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing import ledger, queues, stop_loss
from capsettle_billing.store import intervals
from capsettle_billing.store.intervals import SELLER_KEY, SELLER_SUMS, IntervalSums

# The size of a group, which bounds the memory that pricing needs.
_MAX_GROUP_INTERVALS = 48
_MAX_GROUP_ROWS = 60_000


def price_intervals(runtime: Runtime, tx: Transaction, batch: str, changes: Changes) -> None:
    """Price one group of the waiting intervals, and all that it makes stale. Enqueue the rest again."""
    work = queues.read_pricing_work(batch, changes)
    case, scope = runtime.facts.reference(tx).case, runtime.settings.scope
    group_size = _group_size(case)
    waiting = _live_hours_first(_waiting_keys(tx, work), runtime.live_hours(tx))
    queues.enqueue_intervals(tx, work.year, waiting[group_size:])
    to_price = sorted(waiting[:group_size])
    if not to_price:
        return

    cause = datetime.fromisoformat(to_price[-1])
    totals = totals_before = stop_loss.load_totals(tx, work.year)
    # Stale intervals are priced in this same transaction, and not enqueued. Otherwise a reader of the
    # ledger could, for a moment, see an account charged more than its limit.
    while to_price:
        group, remaining = to_price[:group_size], to_price[group_size:]
        assessed = list(snapshots.load_many(tx, IntervalAssessed, group).values())
        starts = [message.start.astimezone(UTC) for message in assessed]
        performance = stack([message.performance for message in assessed], PERFORMANCE)
        results, totals, stale_starts = stop_loss.price_group(tx, case, scope, totals, starts, performance)
        if scope == "market":
            ledger.require_balanced_pools(pl.concat(result.lines for result in results))
        _save_results(tx, work.year, assessed, results)
        to_price = sorted({*remaining, *map(instant_key, stale_starts)})
    stop_loss.save_totals(tx, totals_before, totals, cause)


def year_keys(year: int) -> tuple[str, str]:
    """The keys of the first interval of this Delivery Year, and of the next."""
    return instant_key(midnight(year_span(year)[0])), instant_key(midnight(year_span(year + 1)[0]))


def _group_size(case: Case) -> int:
    """In intervals. Each has about one row for every commitment."""
    rows_per_interval = max(1, case.commitments.height)
    return max(1, min(_MAX_GROUP_INTERVALS, _MAX_GROUP_ROWS // rows_per_interval))


def _waiting_keys(tx: Transaction, work: queues.PricingWork) -> set[str]:
    if not work.whole_year:
        return work.interval_keys
    assessed = set(snapshots.keys(tx, IntervalAssessed, *year_keys(work.year)))
    empty = set(map(instant_key, intervals.list_empty_starts(tx)))
    return work.interval_keys | (assessed - empty)


def _live_hours_first(keys: set[str], live_hours: list[datetime]) -> list[str]:
    """A control room is waiting for those. The others follow in time order."""
    return sorted(keys, key=lambda key: (floor_to(datetime.fromisoformat(key), HOUR) not in live_hours, key))


def _save_results(
    tx: Transaction, year: int, assessed: Sequence[IntervalAssessed], results: Sequence[Priced]
) -> None:
    """Save each interval's sums. Publish those whose result has changed, and post the differences."""
    rows = stack([result.performance for result in results], PRICED).sort("kind", "resource", "seller")
    performance = by_start(rows)
    sellers = by_start(with_measured_charge(rows).group_by(SELLER_KEY).agg(pl.col(*SELLER_SUMS).sum()))
    lines = by_start(stack([result.lines for result in results], LINES).sort(pl.all()))
    accounts = by_start(stack([result.accounts for result in results], ACCOUNTS))
    published = snapshots.load_many(tx, IntervalPriced, [message.key for message in assessed])
    revision = tx.revision()

    sums: list[IntervalSums] = []
    changed: dict[str, ledger.Recalculated] = {}
    for message in assessed:
        start, final, before = message.start.astimezone(UTC), message.final, published.get(message.key)
        sums.append(IntervalSums(start, final, accounts[start], sellers[start].with_columns(final=final)))
        priced = IntervalPriced(
            revision=revision, start=start, final=final, performance=performance[start], lines=lines[start]
        )
        if snapshots.publish_if_changed(tx, priced, before):
            posted = before.lines if before else LINES.to_frame()
            changed[message.key] = ledger.Recalculated(posted, priced.lines)
    intervals.save_sums(tx, year, sums)
    ledger.post(tx, changed)
    queues.enqueue_repriced_days(tx, year, (eastern_day(datetime.fromisoformat(key)) for key in changed))
