"""MW and dollars so far, from rows of `/v1/performance/sellers` or `/v1/performance`."""

from datetime import datetime, timedelta

import polars as pl

from capsettle.rules.calendar import INTERVAL
from capsettle.rules.kinds import PAI
from capsettle.rules.portfolio.nomination import DEMAND_TYPES

IS_DEMAND = pl.col("type").is_in(DEMAND_TYPES)
MW_COLUMNS = ("expected_mw", "actual_mw", "excused_mw", "measured_mw", "no_data_mw", "bonus_mw")
CENTS_COLUMNS = ("firm_cents", "awaiting_data_cents", "earned_cents")
_WAIT_FOR_READINGS = timedelta(minutes=3)
_CLEAR_RISE_IN_NO_DATA = 0.1  # as a share of expected MW


def as_of(rows: pl.DataFrame, now: datetime) -> pl.DataFrame:
    """Add `ended` and the `CENTS_COLUMNS`, which are zero until the interval has ended.

    A declared interval is assessed ahead of time, with no data, and so carries a charge that no one has
    incurred yet. `firm_cents` is the charge for what was measured short, and also for missing data once the
    day is final. `awaiting_data_cents` is the rest of the charge, which late readings can still remove.
    `earned_cents` is the credit.
    """
    ended = pl.col("start") + INTERVAL <= now
    firm_cents = pl.when("final").then("charge_cents").otherwise("measured_cents")

    def once_ended(cents: pl.Expr) -> pl.Expr:
        return pl.when(ended).then(cents).otherwise(0)

    return rows.with_columns(
        pl.col(pl.Decimal).cast(pl.Float64),
        firm_cents=once_ended(firm_cents),
        awaiting_data_cents=once_ended(pl.col("charge_cents") - firm_cents),
        earned_cents=once_ended(pl.col("credit_cents")),
        ended=ended,
    )


def by_interval(rows: pl.DataFrame) -> pl.DataFrame:
    """The sums of rows from `as_of`, earliest first."""
    return (
        rows.group_by("start", "ended")
        .agg(pl.col(*MW_COLUMNS, *CENTS_COLUMNS).sum(), is_pai=(pl.col("kind") == PAI).any())
        .sort("start")
    )


def in_interval(rows: pl.DataFrame, start: datetime | None) -> pl.DataFrame:
    """The rows of one interval. There are none if `start` is `None`."""
    return rows.filter(pl.col("start").eq_missing(start))


def latest_reported(intervals: pl.DataFrame, now: datetime) -> datetime | None:
    """The start of the last ended interval with readings; if none has any, of the last that has ended.

    Readings trickle in, and an interval with half of them would hide a short site and halve the projection.
    So an interval that has just ended is skipped while it lacks clearly more data than the one before it.
    """
    ended = intervals.filter("ended")
    if ended.is_empty():
        return None
    no_data_share = (pl.col("no_data_mw") / pl.col("expected_mw")).fill_nan(0)
    just_ended = pl.col("start") + INTERVAL + _WAIT_FOR_READINGS > now
    still_arriving = just_ended & (no_data_share.diff() > _CLEAR_RISE_IN_NO_DATA).fill_null(False)
    reported = ended.filter(pl.col("actual_mw") + pl.col("measured_mw") > 0, ~still_arriving)
    latest: datetime = (ended if reported.is_empty() else reported).item(-1, "start")
    return latest


def worst_interval(intervals: pl.DataFrame) -> datetime | None:
    """The start of the ended interval with the largest measured shortfall, if any has one."""
    short = intervals.filter("ended", pl.col("measured_mw") > 0).sort("measured_mw", "start")
    return None if short.is_empty() else short.item(-1, "start")


def totals(rows: pl.DataFrame, at: datetime | None, *by: str) -> pl.DataFrame:
    """MW in the interval `at`, and dollars over all intervals, with the largest shortfall first.

    `called` says whether the group has any row in that interval.
    """
    is_at = pl.col("start") == at if at else pl.col("start").is_null()
    sums = [pl.col(MW_COLUMNS).filter(is_at).sum(), pl.col(CENTS_COLUMNS).sum(), is_at.any().alias("called")]
    if not by:
        return rows.select(sums)
    order = ["measured_mw", "firm_cents", "no_data_mw"]
    return rows.group_by(by).agg(sums).sort(*order, *by, descending=[True] * len(order) + [False] * len(by))
