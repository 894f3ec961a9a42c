"""Every version of the facts that a service owns, each with the submission that set it."""

from collections.abc import Mapping
from datetime import datetime

import polars as pl
from sqlalchemy import ColumnElement, Select, select

from capsettle.contracts.columns import Table
from capsettle.runtime.store.facts import is_among_keys
from capsettle.runtime.store.tables import fact_history, submissions
from capsettle.runtime.transaction import Transaction

# `number` is the submission's. `rows` is null for a withdrawal, and `old_rows` for a fact that was new.
VERSIONS = pl.Schema({"number": pl.Int64(), **dict.fromkeys(("key", "rows", "old_rows"), pl.String())})


def save(tx: Transaction, table: Table, new: pl.DataFrame, submission_number: int) -> None:
    tx.copy(fact_history, new.select("key", "rows", name=pl.lit(table.name), submission=submission_number))


def load_submission(tx: Transaction, table: Table, number: int) -> pl.DataFrame:
    """The `VERSIONS` that one submission set."""
    return tx.frame(_select_versions(table, fact_history.c.submission == number), VERSIONS)


def load_keys(tx: Transaction, table: Table, keys: pl.Series, after_number: int = 0) -> pl.DataFrame:
    """The `VERSIONS` of these facts."""
    wanted = (is_among_keys(fact_history.c.key, keys), fact_history.c.submission > after_number)
    return tx.frame(_select_versions(table, *wanted), VERSIONS)


def load_received(
    tx: Transaction, table: Table, start: datetime, end: datetime, key_texts: Mapping[str, str], limit: int
) -> pl.DataFrame:
    """Up to `limit` `VERSIONS` received in `[start, end)`, of the facts whose keys have these texts."""
    received = select(submissions.c.number).where(
        submissions.c.received >= start, submissions.c.received < end
    )
    members = (pl.DataFrame({name: [text]}).write_ndjson().strip()[1:-1] for name, text in key_texts.items())
    in_key = (fact_history.c.key.contains(member, autoescape=True) for member in members)
    query = _select_versions(table, fact_history.c.submission.in_(received), *in_key)
    return tx.frame(query.limit(limit), VERSIONS)


def _select_versions(table: Table, *conditions: ColumnElement[bool]) -> Select[int, str, object, object]:
    this, earlier = fact_history.c, fact_history.alias("earlier").c
    old_rows = (
        select(earlier["rows"])
        .where(earlier.name == this.name, earlier.key == this.key, earlier.submission < this.submission)
        .order_by(earlier.submission.desc())
        .limit(1)
        .scalar_subquery()
    )
    return select(this.submission, this.key, this["rows"], old_rows).where(
        this.name == table.name, *conditions
    )
