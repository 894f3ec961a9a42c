"""Stores the feed's postings, and changes the actions only where a posting is new or has changed.

So a repeated posting does not undo an operator's correction, and one that leaves the feed still stands.
"""

import uuid

import polars as pl

from capsettle.contracts.access import system
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import ACTIONS
from capsettle.rules.tariff import DECLARED_PAI
from capsettle.runtime.edits import Change
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts
from capsettle.runtime.submissions import Submission, apply_once
from capsettle.runtime.transaction import Transaction
from capsettle.validation.reporting import printable
from capsettle_emergency import store
from capsettle_emergency.declarations import LONGEST_OPEN, OWNED
from capsettle_emergency.postings.feed import POSTINGS, Effect, Feed

_START, _END = pl.col("start"), pl.col("end")
_IS_ACTION = pl.col("effect") == Effect.ACTION.value


def ingest_feed(runtime: Runtime, tx: Transaction, feed: Feed) -> list[str]:
    """Returns the problems that an operator should look at."""
    facts.lock(tx)
    stored = store.load_postings(tx)
    # An action that has been open for weeks has lost its end, and sellers would be charged for all that time.
    stale = feed.postings.filter(_IS_ACTION, _END.is_null(), _START.lt(runtime.now(tx) - LONGEST_OPEN))
    changed = _changed_postings(feed.postings.join(stale, on="key", how="anti"), stored)
    if not changed.is_empty():
        store.replace_postings(tx, changed)
        _update_actions(runtime, tx, stored, changed)
    overdue = f"has had no end for {LONGEST_OPEN.days} days; enter it as an action with its end"
    return feed.problems + [f"posting {printable(key)} {overdue}" for key in stale["key"].unique().sort()]


def _changed_postings(given: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """All rows of each posting that is new or has changed."""
    # PJM never undoes a cancellation, so a copy without it is an old one from some cache on the way.
    cancelled = stored.drop_nulls("cancelled")["key"].implode()
    given = given.filter(pl.col("cancelled").is_not_null() | ~pl.col("key").is_in(cancelled))
    given = pl.concat([given, _ended_pai_guidance(given, stored)])
    earlier = stored.join(given, on="key", how="semi")
    return given.join(_symmetric_difference(given, earlier), on="key", how="semi")


def _ended_pai_guidance(given: pl.DataFrame, stored: pl.DataFrame) -> pl.DataFrame:
    """PAI guidance that left the feed while still open ends when the posting that it belongs to does."""
    ended_postings = (
        given.filter(pl.col("type") != DECLARED_PAI)
        .group_by("posting")
        .agg(posting_end=_END.max(), is_open=_END.has_nulls())
        .filter(~pl.col("is_open"))
    )
    left_the_feed = stored.filter(_END.is_null(), type=DECLARED_PAI).join(given, on="key", how="anti")
    return (
        left_the_feed.join(ended_postings, on="posting")
        .with_columns(end=pl.max_horizontal(_START, "posting_end"))
        .select(POSTINGS.names())
    )


def _update_actions(runtime: Runtime, tx: Transaction, stored: pl.DataFrame, changed: pl.DataFrame) -> None:
    unchanged = stored.filter(~pl.col("key").is_in(changed["key"].implode()))
    before, after = _actions_of(stored), _actions_of(pl.concat([unchanged, changed]))
    key = list(ACTIONS.key)
    withdrawn = before.join(after, on=key, how="anti")
    replaced = after.join(_symmetric_difference(before, after), on=key, how="semi")
    _submit(runtime, tx, Change(ACTIONS, withdrawn, withdraw=True))
    _submit(runtime, tx, Change(ACTIONS, replaced))


def _actions_of(postings: pl.DataFrame) -> pl.DataFrame:
    return ACTIONS.conform(postings.filter(_IS_ACTION)).unique()


def _symmetric_difference(one: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    return pl.concat(
        rows.join(others, on=rows.columns, how="anti", nulls_equal=True)
        for rows, others in ((one, other), (other, one))
    )


def _submit(runtime: Runtime, tx: Transaction, change: Change) -> None:
    """As a submission, so that the change has a receipt and an audit entry like an operator's."""

    def apply(number: int, receipt: Receipt) -> None:
        OWNED.change(runtime, tx, change, number, receipt)

    if not change.rows.is_empty():
        submission = Submission(f"postings-{uuid.uuid4().hex}", system("postings feed"), ACTIONS.name, b"")
        apply_once(tx, submission, apply)
