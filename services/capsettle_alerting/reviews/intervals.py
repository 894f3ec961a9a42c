"""Boils each interval's results down to a row for each seller, once the interval has begun."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import polars as pl

from capsettle.contracts.messages.base import instant_key
from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.rules.calendar import INSTANT, INTERVAL, delivery_year, eastern_day
from capsettle.runtime.store import snapshots
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.decisions import measured
from capsettle_alerting.reviews.asking import Moment, ask

_AT_ONCE = 6
# Meters report within seconds of each other, so a doubtful shortfall waits this long for the rest.
_HOLD = timedelta(seconds=30)
# One that was short already is not held again.
_SAVE_STANDINGS = """
    WITH given AS (SELECT * FROM json_populate_recordset(CAST(NULL AS standings), CAST(:rows AS json))),
        gone AS (
            DELETE FROM standings
            WHERE start = ANY(:starts) AND (start, participant) NOT IN (SELECT start, participant FROM given)
        )
    INSERT INTO standings AS kept SELECT * FROM given ON CONFLICT (start, participant) DO UPDATE SET
        expected_mw = excluded.expected_mw, short_mw = excluded.short_mw, no_data_mw = excluded.no_data_mw,
        silent_meters = excluded.silent_meters, worst = excluded.worst, unjudged = excluded.unjudged,
        held_until = CASE WHEN kept.short_mw > 0 AND excluded.held_until IS NOT NULL
            THEN kept.held_until ELSE excluded.held_until END
"""
_SAVE_GAPS = "INSERT INTO gaps SELECT * FROM json_populate_recordset(CAST(NULL AS gaps), CAST(:rows AS json))"
_RUN_TOTALS = """
    UPDATE seller_costs AS kept SET total_cents = run.total_cents FROM (
        SELECT participant, start, cents_before(participant, :since)
            + sum(cents) OVER (PARTITION BY participant ORDER BY start) AS total_cents
        FROM seller_costs WHERE start >= :since
    ) AS run
    WHERE (kept.participant, kept.start) = (run.participant, run.start) AND kept.start >= :since
        AND kept.total_cents IS DISTINCT FROM run.total_cents
"""


def read_new(at: Moment) -> None:
    unread = at.tx.execute("DELETE FROM unread WHERE start < :now RETURNING type, start", now=at.now).all()
    for kind, read in ((IntervalAssessed, _read_assessed), (IntervalPriced, _read_priced)):
        starts = sorted({start for type_, start in unread if type_ == kind.type_name()})
        for first in range(0, len(starts), _AT_ONCE):
            read(at, starts[first : first + _AT_ONCE])


def _performance(messages: Sequence[IntervalAssessed | IntervalPriced]) -> pl.DataFrame:
    return pl.concat(each.performance.with_columns(final=each.final) for each in messages)


def _read_assessed(at: Moment, starts: list[datetime]) -> None:
    messages = list(snapshots.load_many(at.tx, IntervalAssessed, list(map(instant_key, starts))).values())
    rows = measured.standings(_performance(messages), pl.concat(each.worst_sites for each in messages))
    standings = rows.drop("named").with_columns(
        held_until=pl.when("doubtful").then(pl.lit(at.now + _HOLD, INSTANT)), unjudged=pl.col("short_mw") > 0
    )
    at.tx.execute(_SAVE_STANDINGS, starts=starts, rows=standings.write_json())
    at.tx.lock("gaps")
    at.tx.execute("DELETE FROM gaps WHERE start = ANY(:starts)", starts=starts)
    gaps = rows.filter(pl.col("silent_meters") > 0).drop("worst").with_columns(unjudged=True)
    at.tx.execute(_SAVE_GAPS, rows=gaps.write_json())
    soonest_overdue = starts[0] + INTERVAL + min(rules.silent_after for rules in at.book.all())
    if soonest_overdue <= at.now or any(each.final for each in messages):
        ask(at.tx, "silent_meter")


def _read_priced(at: Moment, starts: list[datetime]) -> None:
    messages = list(snapshots.load_many(at.tx, IntervalPriced, list(map(instant_key, starts))).values())
    costs = measured.costs(_performance(messages))
    by_seller = costs.group_by("start", "participant").agg(cents=pl.col("measured_cents").sum())
    _replace(at.tx, "seller_costs", starts, by_seller)
    at.tx.execute(_RUN_TOTALS, since=starts[0])
    _replace(
        at.tx, "account_costs", starts, costs.select("start", "participant", "account", cents="firm_cents")
    )
    at.tx.execute(
        "UPDATE standings SET unjudged = true WHERE start = ANY(:starts) AND short_mw > 0", starts=starts
    )
    # Billing's figure counts charges that await data, so it bounds ours: the other accounts are far off.
    near = "year = ANY(:years) AND used_cents > 0 AND used_cents * 100 >= limit_cents * :percent"
    years = list({delivery_year(eastern_day(start)) for start in starts})
    percent = min(rules.stop_loss_percent for rules in at.book.all())
    at.tx.execute(f"UPDATE stop_losses SET unjudged = true WHERE {near}", years=years, percent=percent)
    ask(at.tx, "stop_loss")


def _replace(tx: Transaction, table: str, starts: list[datetime], rows: pl.DataFrame) -> None:
    tx.execute(f"DELETE FROM {table} WHERE start = ANY(:starts)", starts=starts)
    tx.copy(table, rows.filter(pl.col("cents") > 0))
