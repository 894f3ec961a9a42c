"""The emergency service's SQL: closed days, postings, and the schedule for polling the feed."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

import polars as pl
from sqlalchemy import ColumnElement, delete, func, literal, or_, select, update
from sqlalchemy.dialects.postgresql import insert

from capsettle.runtime.store.sql import TIMESTAMPTZ, is_any
from capsettle.runtime.transaction import Transaction
from capsettle_emergency.postings.feed import POSTINGS, Effect
from capsettle_emergency.tables import closed_days, postings, postings_feed

# Closed days


def load_closed_days(tx: Transaction) -> set[date]:
    return set(tx.execute(select(closed_days.c.day)).scalars())


def insert_closed_day(tx: Transaction, day: date) -> bool:
    """Returns false if the day was closed already."""
    statement = insert(closed_days).values(day=day).on_conflict_do_nothing().returning(closed_days.c.day)
    return tx.execute(statement).first() is not None


def delete_closed_day(tx: Transaction, day: date) -> bool:
    """Returns false if the day was not closed."""
    return tx.execute(delete(closed_days).where(closed_days.c.day == day)).rowcount > 0


# Postings

_SELECT_POSTINGS = select(*postings.c[tuple(POSTINGS)])


def load_postings(tx: Transaction) -> pl.DataFrame:
    return tx.frame(_SELECT_POSTINGS, POSTINGS)


def load_postings_between(tx: Transaction, start: datetime, end: datetime) -> pl.DataFrame:
    """Those that begin before `end` and do not end before `start`."""
    reaches_start = or_(postings.c.end.is_(None), postings.c.end >= start)
    return tx.frame(_SELECT_POSTINGS.where(postings.c.start < end, reaches_start), POSTINGS)


def replace_postings(tx: Transaction, rows: pl.DataFrame) -> None:
    """Replace all that is stored under these rows' keys."""
    tx.execute(delete(postings).where(is_any(postings.c.key, rows["key"].unique().to_list())))
    tx.copy(postings, rows)


def earliest_time_to_poll(tx: Transaction, now: datetime, oldest: datetime) -> datetime:
    """When the feed last answered or, if earlier, when an action after `oldest` began that has no end yet.

    `now` is the market's time, which may be manual, so the last answer is placed by how long ago it was.
    """
    market_now = literal(now, TIMESTAMPTZ)
    silence = select(func.now() - postings_feed.c.answered_at).scalar_subquery()
    query = select(func.least(market_now - silence, func.min(postings.c.start), market_now)).where(
        postings.c.end.is_(None), postings.c.effect == Effect.ACTION.value, postings.c.start > oldest
    )
    earliest: datetime = tx.execute(query).scalar_one()
    return earliest


# The polling schedule, by the database's clock


class FeedStatus(NamedTuple):
    silence_s: float  # since the last answer or, if there has been none, since the feed was configured
    error: str | None
    problems: list[str]


def schedule_poll_now(tx: Transaction) -> None:
    """This also creates the schedule, the first time."""
    row = insert(postings_feed).values(only_row=True)
    tx.execute(row.on_conflict_do_update(index_elements=["only_row"], set_={"due_at": func.now()}))


def schedule_poll(tx: Transaction, wait_s: float) -> None:
    tx.execute(update(postings_feed).values(due_at=_from_now(wait_s)))


def claim_poll(tx: Transaction, lease_s: float) -> bool:
    """Whether a poll is due. If so, no other worker finds one due for `lease_s`."""
    if_due = update(postings_feed).where(postings_feed.c.due_at <= func.now())
    return tx.execute(if_due.values(due_at=_from_now(lease_s))).rowcount > 0


def save_answer(tx: Transaction, problems: list[str], wait_s: float) -> None:
    tx.execute(
        update(postings_feed).values(
            due_at=_from_now(wait_s), answered_at=func.now(), failures=0, error=None, problems=problems
        )
    )


def save_failure(tx: Transaction, reason: str) -> int:
    """Returns how many polls in a row have failed."""
    statement = update(postings_feed).values(failures=postings_feed.c.failures + 1, error=reason)
    return int(tx.execute(statement.returning(postings_feed.c.failures)).scalar_one())


def load_feed_status(tx: Transaction) -> FeedStatus:
    silence = func.now() - func.coalesce(postings_feed.c.answered_at, postings_feed.c.began_at)
    query = select(func.extract("epoch", silence), postings_feed.c.error, postings_feed.c.problems)
    silence_s, error, problems = tx.execute(query).one()
    return FeedStatus(float(silence_s), error, problems)


def _from_now(seconds: float) -> ColumnElement[datetime]:
    return func.now() + timedelta(seconds=seconds)
