"""The submissions that a service has accepted, each with its receipt."""

from collections.abc import Collection
from datetime import datetime
from typing import NamedTuple

import polars as pl
from sqlalchemy import ColumnElement, func, insert, literal, null, select, true

from capsettle.contracts.receipts import CHANGES, OUTCOMES, ChangeKind, Receipt
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.store.sql import is_any, json_text
from capsettle.runtime.store.tables import rejected_rows, submissions
from capsettle.runtime.transaction import Transaction

RECEIPT_SUMMARIES = pl.Schema(
    {
        "received": INSTANT,
        **dict.fromkeys(("submission", "table", "sender", "author"), pl.String()),
        **dict.fromkeys((*OUTCOMES, "findings", "removed"), pl.Int64()),
        **dict.fromkeys(("file", "undoes"), pl.String()),
    }
)
AUTHORS = pl.Schema(
    {"number": pl.Int64(), "submission": pl.String(), "author": pl.String(), "received": INSTANT}
)


class StoredSubmission(NamedTuple):
    number: int  # the service's own, in order of acceptance
    digest: str  # of the content
    receipt: Receipt


def find(tx: Transaction, sender: str, submission_id: str) -> StoredSubmission | None:
    found = _load(tx, submissions.c.sender == sender, submissions.c.id == submission_id)
    return found[0] if found else None


def with_numbers(tx: Transaction, numbers: Collection[int]) -> list[StoredSubmission]:
    """Oldest first."""
    return _load(tx, is_any(submissions.c.number, numbers))


def _load(tx: Transaction, *conditions: ColumnElement[bool]) -> list[StoredSubmission]:
    query = select(*submissions.c["number", "digest", "receipt"]).where(*conditions)
    return [
        StoredSubmission(row.number, row.digest, Receipt.model_validate(row.receipt))
        for row in tx.execute(query.order_by(submissions.c.number))
    ]


def save(tx: Transaction, sender: str, number: int, digest: str, receipt: Receipt) -> None:
    tx.execute(
        insert(submissions).values(
            sender=sender,
            id=receipt.submission,
            number=number,
            digest=digest,
            author=receipt.author,
            received=receipt.received,
            receipt=json_text(receipt.model_dump_json()),
        )
    )


def with_id(tx: Transaction, participant: str | None, submission_id: str) -> list[Receipt]:
    """Each sender chooses its own ids, so without a participant there may be several."""
    return [each.receipt for each in _load(tx, _sent_by(participant), submissions.c.id == submission_id)]


def save_rejections(tx: Transaction, number: int, listing: pl.DataFrame, first_position: int) -> None:
    """`listing` is `CHANGES`."""
    rows = listing.select("key", file_row="row", sent="new", reason="detail", submission=pl.lit(number))
    tx.copy(rejected_rows, rows.with_row_index("position", first_position))


def load_rejections(tx: Transaction, number: int) -> pl.DataFrame:
    """`CHANGES`."""
    stored = rejected_rows.c
    query = select(
        literal(ChangeKind.REJECTED.value), stored.key, stored.file_row, null(), stored.sent, stored.reason
    )
    return tx.frame(query.where(stored.submission == number).order_by(stored.position), CHANGES)


def newest(
    tx: Transaction, participant: str | None, start: datetime, end: datetime, limit: int
) -> tuple[pl.DataFrame, int]:
    """Up to `limit` `RECEIPT_SUMMARIES` from `[start, end)`, and how many there are in all."""
    receipt, received = submissions.c.receipt, submissions.c.received
    wanted = (_sent_by(participant), received >= start, received < end)
    summaries = select(
        received,
        submissions.c.id,
        receipt["table"].as_string(),
        receipt["sender"].as_string(),
        submissions.c.author,
        *(receipt[outcome].as_integer() for outcome in OUTCOMES),
        func.json_array_length(receipt["findings"]),
        receipt["removed"].as_integer(),
        receipt["file"].as_string(),
        receipt["undoes"].as_string(),
    )
    total = tx.execute(select(func.count()).where(*wanted)).scalar_one()
    return tx.frame(summaries.where(*wanted).order_by(received.desc()).limit(limit), RECEIPT_SUMMARIES), total


def authors(tx: Transaction, numbers: Collection[int]) -> pl.DataFrame:
    """`AUTHORS`: who sent each of these submissions, and when."""
    query = select(*submissions.c["number", "id", "author", "received"])
    return tx.frame(query.where(is_any(submissions.c.number, numbers)), AUTHORS)


def count(tx: Transaction) -> int:
    return int(tx.execute(select(func.count()).select_from(submissions)).scalar_one())


def _sent_by(participant: str | None) -> ColumnElement[bool]:
    return true() if participant is None else submissions.c.sender == participant
