"""MW and dollars so far, from rows of `/v1/performance/sellers` or `/v1/performance`."""

from datetime import datetime, timedelta

import polars as pl

from capsettle.rules.calendar import INTERVAL
from capsettle.rules.kinds import PAI
from capsettle.rules.portfolio.nomination import DEMAND_TYPES

IS_DEMAND = pl.col("type").is_in(DEMAND_TYPES)
GROUPS = {"demand": IS_DEMAND, "supply": ~IS_DEMAND}
MW = ("expected_mw", "actual_mw", "excused_mw", "measured_mw", "no_data_mw", "bonus_mw")
CENTS = ("firm_cents", "awaited_cents", "earned_cents")
_ARRIVING = timedelta(minutes=3)
_MORE_SILENT = 0.1  # as a share of expected MW


def as_of(rows: pl.DataFrame, now: datetime) -> pl.DataFrame:
    """Add `ended` and `CENTS`, which are zero until the interval has ended.

    A declared interval is assessed ahead of time, with no data, and so carries a charge that no one has
    incurred. `firm_cents` is for what was measured short, and once final for missing data too.
    `awaited_cents` is the rest, which data can still take away.
    """
    firm = pl.when("final").then("charge_cents").otherwise("measured_cents")
    cents = (firm, pl.col("charge_cents") - firm, pl.col("credit_cents"))
    ended = pl.col("start") + INTERVAL <= now
    return rows.with_columns(
        pl.col(pl.Decimal).cast(pl.Float64),
        *(
            pl.when(ended).then(each).otherwise(0).alias(name)
            for name, each in zip(CENTS, cents, strict=True)
        ),
        ended=ended,
    )


def by_interval(rows: pl.DataFrame) -> pl.DataFrame:
    return (
        rows.group_by("start", "ended")
        .agg(pl.col(*MW, *CENTS).sum(), is_pai=(pl.col("kind") == PAI).any())
        .sort("start")
    )


def latest_reported(intervals: pl.DataFrame, now: datetime) -> datetime | None:
    """The last ended interval with readings.

    Readings trickle in, and half an interval would hide a short site and halve the projection. So one that
    has just ended waits a little, while clearly more of it lacks data than of the one before.
    """
    silent = (pl.col("no_data_mw") / pl.col("expected_mw")).fill_nan(0)
    is_new = pl.col("start") + INTERVAL + _ARRIVING > now
    still_arriving = is_new & (silent.diff() > _MORE_SILENT).fill_null(False)
    ended = intervals.filter("ended")
    found = ended.filter(pl.col("actual_mw") + pl.col("measured_mw") > 0, ~still_arriving)
    return None if ended.is_empty() else (ended if found.is_empty() else found).item(-1, "start")


def worst(intervals: pl.DataFrame) -> datetime | None:
    short = intervals.filter("ended", pl.col("measured_mw") > 0).sort("measured_mw", "start")
    return None if short.is_empty() else short.item(-1, "start")


def totals(rows: pl.DataFrame, at: datetime | None, *by: str) -> pl.DataFrame:
    """MW in the interval `at`, and dollars so far; the shortest first. `called` if it has MW then."""
    then = pl.col("start") == at if at else pl.col("start").is_null()
    sums = [pl.col(MW).filter(then).sum(), pl.col(CENTS).sum(), then.any().alias("called")]
    if not by:
        return rows.select(sums)
    order = ["measured_mw", "firm_cents", "no_data_mw"]
    return rows.group_by(by).agg(sums).sort(*order, *by, descending=[True] * len(order) + [False] * len(by))
