"""Each interval's results, summarised for each seller: standings, gaps in the data, and costs."""

from collections.abc import Collection, Mapping, Sequence
from datetime import datetime

import polars as pl
from sqlalchemy import (
    ARRAY,
    Text,
    and_,
    any_,
    bindparam,
    cast,
    delete,
    exists,
    func,
    insert,
    or_,
    select,
    text,
    true,
    update,
)

from capsettle.contracts.messages.results import IntervalAssessed, IntervalPriced
from capsettle.runtime.store.sql import TIMESTAMPTZ
from capsettle.runtime.transaction import Transaction
from capsettle_alerting.model.episodes import Episode
from capsettle_alerting.model.standings import Gap, Standing
from capsettle_alerting.tables import (
    account_costs,
    corrected_intervals,
    gaps,
    new_results,
    seller_costs,
    standings,
)

_NOW = bindparam("now", type_=TIMESTAMPTZ)
_SINCE = bindparam("since", type_=TIMESTAMPTZ)
_UNTIL = bindparam("until", type_=TIMESTAMPTZ)
_STARTS = bindparam("starts", type_=ARRAY(TIMESTAMPTZ))
_SELLERS = bindparam("sellers", type_=ARRAY(Text))
# Pairs of a seller and an interval, from two arrays of the same length.
_PAIRS = (
    func.unnest(bindparam("pair_sellers", type_=ARRAY(Text)), _STARTS)
    .table_valued("participant", "start")
    .render_derived("pairs")
)


# Results that are not summarised yet

_INSERT_NEW_RESULT = insert(new_results)
_CLAIM_NEW_RESULTS = (
    delete(new_results).where(new_results.c.start < _NOW).returning(new_results.c.type, new_results.c.start)
)


def insert_new_result(tx: Transaction, message: IntervalAssessed | IntervalPriced) -> None:
    tx.execute(_INSERT_NEW_RESULT, type=message.type, start=message.start)


def claim_new_results(tx: Transaction, now: datetime) -> set[tuple[str, datetime]]:
    """Delete and return the message type and start of each result whose interval has begun."""
    return {(type_, start) for type_, start in tx.execute(_CLAIM_NEW_RESULTS, now=now)}


# Standings

# Only a correction to an interval that a resolved alert has reported on is recorded.
_WAS_ALERTED = """EXISTS (
    SELECT FROM alerts
    WHERE type = 'shortfall' AND alerts.participant = earlier.participant AND resolved_at > earlier.start
)"""
# Data that comes for the first time, where nothing was measured short, corrects nothing.
_REPLACE_STANDINGS = text(f"""
    WITH given AS (SELECT * FROM json_populate_recordset(CAST(NULL AS standings), CAST(:rows AS json))),
        corrected AS (
            INSERT INTO corrected_intervals (start, participant)
            SELECT start, participant FROM standings AS earlier LEFT JOIN given USING (start, participant)
            WHERE start = ANY(:starts) AND earlier.short_mw <> coalesce(given.short_mw, 0)
                AND (earlier.short_mw > 0 OR earlier.no_data_mw = 0) AND {_WAS_ALERTED}
            ON CONFLICT DO NOTHING
        ),
        deleted AS (
            DELETE FROM standings
            WHERE start = ANY(:starts) AND (start, participant) NOT IN (SELECT start, participant FROM given)
        )
    INSERT INTO standings AS stored
        (start, participant, expected_mw, short_mw, no_data_mw, silent_meters, worst, held_until, unjudged)
    SELECT start, participant, expected_mw, short_mw, no_data_mw, silent_meters, worst, held_until,
        short_mw > 0
    FROM given
    ON CONFLICT (start, participant) DO UPDATE SET
        expected_mw = excluded.expected_mw, short_mw = excluded.short_mw, no_data_mw = excluded.no_data_mw,
        silent_meters = excluded.silent_meters, worst = excluded.worst, unjudged = excluded.unjudged,
        held_until = CASE WHEN stored.short_mw > 0 AND excluded.held_until IS NOT NULL
            THEN stored.held_until ELSE excluded.held_until END
""")
_STANDING = (
    *standings.c["participant", "start", "expected_mw", "short_mw", "no_data_mw", "silent_meters"],
    cast(standings.c.worst, Text),
)
_IS_IN_SPAN = and_(standings.c.start >= _SINCE, standings.c.start < _UNTIL)
_IS_NOT_ON_HOLD = func.coalesce(standings.c.held_until <= _NOW, true())
_CHANGED_STANDING_STARTS = select(standings.c.start).where(standings.c.needs_evaluation).distinct()
_CLAIM_CHANGED_STANDINGS = (
    update(standings)
    .where(standings.c.needs_evaluation, _IS_IN_SPAN, _IS_NOT_ON_HOLD)
    .values(needs_evaluation=False)
    .returning(*_STANDING)
)
_LATEST_START = select(func.max(standings.c.start)).where(_IS_IN_SPAN)
_STANDINGS = (
    select(*_STANDING)
    .where(_IS_IN_SPAN, _IS_NOT_ON_HOLD, standings.c.participant == any_(_SELLERS))
    .union_all(
        select(*_STANDING).join_from(
            standings,
            _PAIRS,
            and_(standings.c.participant == _PAIRS.c.participant, standings.c.start == _PAIRS.c.start),
        )
    )
)
_FLAG_SHORTFALLS = update(standings).where(standings.c.short_mw > 0).values(needs_evaluation=True)
_FLAG_SHORTFALLS_AT = _FLAG_SHORTFALLS.where(standings.c.start == any_(_STARTS))
_HAS_ENDED_HOLD = select(
    exists().where(standings.c.needs_evaluation, standings.c.held_until.between(_SINCE, _NOW))
)


def replace_standings(tx: Transaction, starts: list[datetime], rows: pl.DataFrame) -> None:
    """Those that are short need evaluating. A seller that was short already is not put on hold again."""
    tx.execute(_REPLACE_STANDINGS, starts=starts, rows=rows.write_json())


def load_changed_standing_starts(tx: Transaction) -> Sequence[datetime]:
    return tx.execute(_CHANGED_STANDING_STARTS).scalars().all()


def claim_changed_standings(tx: Transaction, episode: Episode, now: datetime) -> list[Standing]:
    """Those that need evaluating and are not on hold. From here on they count as evaluated."""
    rows = tx.execute(_CLAIM_CHANGED_STANDINGS, since=episode.start, until=episode.end, now=now)
    return [Standing(*row) for row in rows]


def load_latest_start(tx: Transaction, episode: Episode) -> datetime | None:
    """The episode's latest interval in which any seller has a standing."""
    return tx.execute(_LATEST_START, since=episode.start, until=episode.end).scalar()


def load_standings(
    tx: Transaction,
    sellers: list[str],
    *,
    since: datetime,
    until: datetime,
    now: datetime,
    also: Mapping[str, datetime],
) -> list[Standing]:
    """The sellers' standings in `[since, until)` that are not on hold.

    `also` gives one more interval for some sellers, which is loaded whatever its time or hold.
    """
    pairs = {"pair_sellers": list(also), "starts": list(also.values())}
    rows = tx.execute(_STANDINGS, sellers=sellers, since=since, until=until, now=now, **pairs)
    return [Standing(*row) for row in rows]


def flag_shortfalls_at(tx: Transaction, starts: list[datetime]) -> None:
    """Have the shortfalls in these intervals evaluated again."""
    tx.execute(_FLAG_SHORTFALLS_AT, starts=starts)


def flag_shortfalls_since(tx: Transaction, since: datetime) -> None:
    tx.execute(_FLAG_SHORTFALLS.where(standings.c.start >= since))


def has_ended_hold(tx: Transaction, since: datetime, now: datetime) -> bool:
    """Whether a shortfall is waiting to be evaluated whose hold ended between these times."""
    return bool(tx.execute(_HAS_ENDED_HOLD, since=since, now=now).scalar_one())


# Corrections

_CORRECTED = select(corrected_intervals.c.participant, corrected_intervals.c.start)
_DELETE_CORRECTED = delete(corrected_intervals).where(
    corrected_intervals.c.participant == _PAIRS.c.participant, corrected_intervals.c.start == _PAIRS.c.start
)


def load_corrected(tx: Transaction) -> list[tuple[str, datetime]]:
    """Each seller and interval whose MW or dollars have changed since a shortfall alert resolved."""
    return [(seller, start) for seller, start in tx.execute(_CORRECTED)]


def delete_corrected(tx: Transaction, corrected: Collection[tuple[str, datetime]]) -> None:
    sellers, starts = [seller for seller, _ in corrected], [start for _, start in corrected]
    tx.execute(_DELETE_CORRECTED, pair_sellers=sellers, starts=starts)


# Gaps

_DELETE_GAPS = delete(gaps).where(gaps.c.start == any_(_STARTS))
_INSERT_GAPS = text("""
    INSERT INTO gaps (start, participant, no_data_mw, silent_meters, named, final)
    SELECT start, participant, no_data_mw, silent_meters, named, final
    FROM json_populate_recordset(CAST(NULL AS gaps), CAST(:rows AS json))
""")
_MARK_GAPS_EVALUATED = (
    update(gaps)
    .where(gaps.c.participant == _PAIRS.c.participant, gaps.c.start == _PAIRS.c.start)
    .values(needs_evaluation=False)
)


def lock_gaps(tx: Transaction) -> None:
    """Stop other workers from replacing gaps until the transaction ends."""
    tx.lock("gaps")


def replace_gaps(tx: Transaction, starts: list[datetime], rows: pl.DataFrame) -> None:
    """The new ones need evaluating."""
    lock_gaps(tx)
    tx.execute(_DELETE_GAPS, starts=starts)
    tx.execute(_INSERT_GAPS, rows=rows.write_json())


def load_changed_gap_starts(tx: Transaction) -> Sequence[datetime]:
    return tx.execute(select(gaps.c.start).where(gaps.c.needs_evaluation).distinct()).scalars().all()


def load_gaps(tx: Transaction, episode: Episode, sellers: list[str], since: datetime) -> list[Gap]:
    """In time order, the episode's gaps that need evaluating, and all of these sellers' from `since` on."""
    is_recent = and_(gaps.c.start >= since, gaps.c.participant == any_(_SELLERS))
    query = (
        select(*gaps.c["participant", "start", "no_data_mw", "silent_meters", "named", "final"])
        .add_columns(gaps.c.needs_evaluation)
        .where(gaps.c.start >= episode.start, gaps.c.start < episode.end)
        .where(or_(gaps.c.needs_evaluation, is_recent))
        .order_by(gaps.c.start)
    )
    return [Gap(*row) for row in tx.execute(query, sellers=sellers)]


def mark_gaps_evaluated(tx: Transaction, evaluated: Collection[Gap]) -> None:
    sellers, starts = [gap.participant for gap in evaluated], [gap.start for gap in evaluated]
    tx.execute(_MARK_GAPS_EVALUATED, pair_sellers=sellers, starts=starts)


def flag_gaps_since(tx: Transaction, since: datetime) -> None:
    tx.execute(update(gaps).where(gaps.c.start >= since).values(needs_evaluation=True))


# Costs. `cents_before(seller, time)`, from the migration, looks up a seller's running total.

_DELETE_SELLER_COSTS = text(f"""
    WITH given AS (SELECT * FROM json_populate_recordset(CAST(NULL AS seller_costs), CAST(:rows AS json))),
        earlier AS (DELETE FROM seller_costs WHERE start = ANY(:starts) RETURNING start, participant, cents)
    INSERT INTO corrected_intervals (start, participant)
    SELECT start, participant FROM earlier LEFT JOIN given USING (start, participant)
    WHERE earlier.cents <> coalesce(given.cents, 0) AND {_WAS_ALERTED}
    ON CONFLICT DO NOTHING
""")
_DELETE_ACCOUNT_COSTS = delete(account_costs).where(account_costs.c.start == any_(_STARTS))
_UPDATE_RUNNING_TOTALS = text("""
    UPDATE seller_costs AS stored SET total_cents = run.total_cents FROM (
        SELECT participant, start, cents_before(participant, :since)
            + sum(cents) OVER (PARTITION BY participant ORDER BY start) AS total_cents
        FROM seller_costs WHERE start >= :since
    ) AS run
    WHERE (stored.participant, stored.start) = (run.participant, run.start) AND stored.start >= :since
        AND stored.total_cents IS DISTINCT FROM run.total_cents
""")
_SELLER = func.unnest(_SELLERS).column_valued("seller")
_COSTS = select(_SELLER, func.cents_before(_SELLER, _UNTIL) - func.cents_before(_SELLER, _SINCE))


def replace_seller_costs(tx: Transaction, starts: list[datetime], rows: pl.DataFrame) -> None:
    tx.execute(_DELETE_SELLER_COSTS, starts=starts, rows=rows.write_json())
    tx.copy(seller_costs, rows.filter(pl.col("cents") > 0))
    tx.execute(_UPDATE_RUNNING_TOTALS, since=min(starts))


def replace_account_costs(tx: Transaction, starts: list[datetime], rows: pl.DataFrame) -> None:
    tx.execute(_DELETE_ACCOUNT_COSTS, starts=starts)
    tx.copy(account_costs, rows.filter(pl.col("cents") > 0))


def load_cost_cents(tx: Transaction, episode: Episode, sellers: list[str]) -> dict[str, int]:
    """Each seller's charges for measured shortfalls in the whole episode."""
    rows = tx.execute(_COSTS, sellers=sellers, since=episode.start, until=episode.end)
    return dict(rows.all())
