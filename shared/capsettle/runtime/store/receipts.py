"""The submissions that a service has accepted, each with its receipt."""

from collections.abc import Collection
from datetime import datetime

import polars as pl
from sqlalchemy import ColumnElement, func, insert, select, true

from capsettle.contracts.receipts import OUTCOMES, Receipt
from capsettle.rules.calendar import INSTANT
from capsettle.runtime.store.sql import is_any, json_text
from capsettle.runtime.store.tables import submissions
from capsettle.runtime.transaction import Transaction

RECEIPT_SUMMARIES = pl.Schema(
    {
        "received": INSTANT,
        **dict.fromkeys(("submission", "table", "sender", "author"), pl.String()),
        **dict.fromkeys((*OUTCOMES, "findings"), pl.Int64()),
    }
)
AUTHORS = pl.Schema(
    {"number": pl.Int64(), "submission": pl.String(), "author": pl.String(), "received": INSTANT}
)


def find(tx: Transaction, sender: str, submission_id: str) -> tuple[str, Receipt] | None:
    """The digest of the content that this sender sent under this id, and the receipt that it got."""
    query = select(*submissions.c["digest", "receipt"])
    row = tx.execute(query.where(submissions.c.sender == sender, submissions.c.id == submission_id)).first()
    return (row.digest, Receipt.model_validate(row.receipt)) if row else None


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
    query = select(submissions.c.receipt).where(_sent_by(participant), submissions.c.id == submission_id)
    return [
        Receipt.model_validate(each) for each in tx.execute(query.order_by(submissions.c.number)).scalars()
    ]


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
