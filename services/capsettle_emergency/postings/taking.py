"""Keeps what the feed has said, and changes the actions only where it says something new.

So a repeated posting does not undo an operator's correction, and one that leaves the feed still stands.
"""

import uuid

import polars as pl

from capsettle.contracts.access import system
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import ACTIONS
from capsettle.rules.tariff import DECLARED_PAI
from capsettle.runtime.owned_tables import Change
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts
from capsettle.runtime.submissions import Submission, apply_once
from capsettle.runtime.transaction import Transaction
from capsettle.validation.reporting import printable
from capsettle_emergency.declaring import LONGEST_OPEN, OWNED
from capsettle_emergency.postings.feed import POSTINGS, Feed

_START, _END = pl.col("start"), pl.col("end")


def stored(tx: Transaction, where: str = "true", **parameters: object) -> pl.DataFrame:
    names = ", ".join(f'"{name}"' for name in POSTINGS)
    return tx.frame(f"SELECT {names} FROM postings WHERE {where}", POSTINGS, **parameters)


def take(runtime: Runtime, tx: Transaction, feed: Feed) -> list[str]:
    """Returns what a person should look at."""
    facts.lock(tx)
    held = stored(tx)
    # An action that has been open for weeks has lost its end, and would be charged for all of them.
    is_stale = pl.col("effect").eq("action") & _END.is_null() & _START.lt(runtime.now(tx) - LONGEST_OPEN)
    stale = feed.postings.filter(is_stale)
    if (said := _news(feed.postings.join(stale, on="key", how="anti"), held)).height:
        _keep(runtime, tx, said, held)
    overdue = f"has had no end for {LONGEST_OPEN.days} days; enter it as an action with its end"
    return feed.problems + [f"posting {printable(key)} {overdue}" for key in stale["key"].unique().sort()]


def _keep(runtime: Runtime, tx: Transaction, said: pl.DataFrame, held: pl.DataFrame) -> None:
    keys = said["key"].unique()
    tx.execute("DELETE FROM postings WHERE key = ANY(:keys)", keys=keys.to_list())
    tx.copy("postings", said)
    before, after = (
        _actions(held),
        _actions(pl.concat([held.filter(~pl.col("key").is_in(keys.implode())), said])),
    )
    fact = list(ACTIONS.key)
    touched = pl.concat([_without(before, after), _without(after, before)])
    _change(runtime, tx, Change(ACTIONS, before.join(after, on=fact, how="anti"), withdraw=True))
    _change(runtime, tx, Change(ACTIONS, after.join(touched, on=fact, how="semi")))


def _news(given: pl.DataFrame, held: pl.DataFrame) -> pl.DataFrame:
    """All rows of each posting that is new or has changed."""
    # A cache on the way may serve a copy from before a cancellation, which is never taken back.
    cancelled = held.drop_nulls("cancelled")["key"].implode()
    given = given.filter(pl.col("cancelled").is_not_null() | ~pl.col("key").is_in(cancelled))
    # Guidance that has left the feed while open ends with its message.
    ends = (
        given.filter(pl.col("type") != DECLARED_PAI)
        .group_by("posting")
        .agg(ended=_END.max(), open=_END.has_nulls())
    )
    gone = held.filter(_END.is_null(), type=DECLARED_PAI).join(given, on="key", how="anti")
    ended = gone.join(ends.filter(~pl.col("open")), on="posting").with_columns(
        end=pl.max_horizontal(_START, "ended")
    )
    given = pl.concat([given, ended.select(POSTINGS.names())])
    earlier = held.join(given, on="key", how="semi")
    return given.join(pl.concat([_without(given, earlier), _without(earlier, given)]), on="key", how="semi")


def _without(rows: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    return rows.join(others, on=rows.columns, how="anti", nulls_equal=True)


def _actions(postings: pl.DataFrame) -> pl.DataFrame:
    return ACTIONS.conform(postings.filter(effect="action")).unique()


def _change(runtime: Runtime, tx: Transaction, change: Change) -> None:
    def store(number: int, receipt: Receipt) -> None:
        OWNED.change(runtime, tx, change, number, receipt)

    if change.rows.height:
        apply_once(
            tx, Submission(f"postings-{uuid.uuid4().hex}", system("postings feed"), ACTIONS.name, b""), store
        )
