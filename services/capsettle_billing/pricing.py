"""Prices the intervals that changed, and then the later ones that the stop-loss ties to them."""

from collections.abc import Iterator
from datetime import UTC, datetime

import polars as pl

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalAssessed
from capsettle.rules.assess.assessment import PERFORMANCE
from capsettle.rules.calendar import HOUR, INSTANT, floor_to, midnight, year_span
from capsettle.rules.case import Case, Scope
from capsettle.rules.frames import stack
from capsettle.rules.price.pricing import Priced, apply_limits, price
from capsettle.rules.price.stop_loss import ACCOUNT
from capsettle.runtime.service import Calculation, Changes, Runtime
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_billing import intervals, ledger
from capsettle_billing.stop_loss import YearTotals, stored_accounts

WHOLE_YEAR = ""
_MOST_INTERVALS = 48
_MOST_ROWS = 60_000  # priced at once, which bounds the memory


def mark(tx: Transaction, year: int, keys: list[str]) -> None:
    """A year is one unit, so only one worker at a time moves its stop-loss."""
    tx.mark(PRICING.kind, ((str(year), "", key) for key in keys))


def year_keys(year: int) -> tuple[str, str]:
    return instant_key(midnight(year_span(year)[0])), instant_key(midnight(year_span(year + 1)[0]))


def _price(runtime: Runtime, tx: Transaction, batch: str, units: Changes) -> None:
    year, case = int(batch), runtime.facts.reference(tx).case
    keys = units[""] - {WHOLE_YEAR}
    if WHOLE_YEAR in units[""]:
        keys |= set(snapshots.keys(tx, IntervalAssessed, *year_keys(year))) - intervals.empty_keys(tx)
    asked = _live_first(keys, runtime.live_hours(tx))
    at_once = min(_MOST_INTERVALS, _MOST_ROWS // max(1, case.commitments.height) or 1)
    mark(tx, year, asked[at_once:])
    waiting = sorted(asked[:at_once])
    if not waiting:
        return
    cause, totals = datetime.fromisoformat(waiting[-1]), YearTotals.load(tx, year)
    earlier = totals
    # All in one transaction, so that the ledger is never seen past a stop-loss.
    while waiting:
        now, later = waiting[:at_once], waiting[at_once:]
        totals, tied = _price_some(tx, case, runtime.settings.scope, totals, now)
        waiting = sorted({*later, *map(instant_key, tied)})
    totals.save(tx, earlier, cause)


def _live_first(keys: set[str], live_hours: list[datetime]) -> list[str]:
    return sorted(keys, key=lambda key: (floor_to(datetime.fromisoformat(key), HOUR) not in live_hours, key))


def _price_some(
    tx: Transaction, case: Case, scope: Scope, totals: YearTotals, keys: list[str]
) -> tuple[YearTotals, set[datetime]]:
    """Returns the new totals, and the other intervals whose charges no longer hold."""
    year, assessed = totals.year, list(snapshots.load_many(tx, IntervalAssessed, keys).values())
    starts = [message.start.astimezone(UTC) for message in assessed]
    performance = stack([message.performance for message in assessed], PERFORMANCE)
    old, runs, tied = stored_accounts(tx, year, starts), [price(case, performance, year, scope)], set()

    new = runs[0].accounts
    limited = pl.concat([totals.over_a_limit(), totals.replacing(old, new).over_a_limit()])
    limited = limited.join(pl.concat([old.select(ACCOUNT), new.select(ACCOUNT)]), on=ACCOUNT, how="semi")
    if not limited.is_empty():
        others = stored_accounts(tx, year).filter(~_among(starts)).join(limited, on=ACCOUNT, how="semi")
        rows = pl.concat([others, new.select(others.columns).join(limited, on=ACCOUNT, how="semi")])
        settled = apply_limits(case, rows, year)
        tied = set(others.join(settled, on=["start", *ACCOUNT, "charge_cents"], how="anti")["start"])
        runs = list(_priced_in_runs(case, performance, year, scope, starts, settled))

    if scope == "market":
        ledger.require_balanced_pools(pl.concat(run.lines for run in runs))
    intervals.record(tx, year, assessed, runs)
    return totals.replacing(old, pl.concat(run.accounts for run in runs)), tied


def _priced_in_runs(
    case: Case,
    performance: pl.DataFrame,
    year: int,
    scope: Scope,
    starts: list[datetime],
    settled: pl.DataFrame,
) -> Iterator[Priced]:
    """A run has no other interval's charges in its midst, so what came before it is all that it needs."""
    between = settled.filter(~_among(starts))["start"].unique().sort()
    places = between.search_sorted(pl.Series(starts, dtype=INSTANT))
    for place in places.unique():
        run = [start for start, at in zip(starts, places, strict=True) if at == place]
        before = settled.filter(pl.col("start") < min(run)).group_by(ACCOUNT)
        charged = before.agg(charged_cents=pl.col("charge_cents").sum())
        yield price(case, performance.filter(_among(run)), year, scope, charged)


def _among(starts: list[datetime]) -> pl.Expr:
    return pl.col("start").is_in(pl.Series(starts, dtype=INSTANT).implode())


PRICING = Calculation("price", _price)
