"""A submission takes effect once, however often it is delivered."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

import polars as pl

from capsettle.contracts.access import Principal
from capsettle.contracts.columns import Table
from capsettle.contracts.receipts import ID_REUSED, OUTCOMES, Receipt
from capsettle.runtime import metrics
from capsettle.runtime.changes import add_listing, describe_rejections
from capsettle.runtime.errors import RefusedError
from capsettle.runtime.logs import log
from capsettle.runtime.store import receipts
from capsettle.runtime.transaction import Transaction

_FINDINGS_KEPT = 200


@dataclass(frozen=True)
class Submission:
    id: str
    sender: Principal
    table: str
    content: bytes
    file: str | None = None


def apply_once(tx: Transaction, submission: Submission, store: Callable[[int, Receipt], None]) -> Receipt:
    """`store` gets the submission's number and fills in its receipt. A repeat gets the first receipt back."""
    sender = submission.sender
    digest = hashlib.sha256(submission.table.encode() + b"\0" + submission.content).hexdigest()
    tx.lock(f"submission/{sender.sender}/{submission.id}")
    if earlier := receipts.find(tx, sender.sender, submission.id):
        if earlier.digest != digest:
            raise RefusedError(409, f"submission {submission.id!r} {ID_REUSED}")
        return earlier.receipt

    number = tx.revision()
    receipt = Receipt(
        submission=submission.id,
        table=submission.table,
        sender=sender.participant,
        author=sender.name,
        received=datetime.now(UTC),
        file=submission.file,
    )
    store(number, receipt)
    del receipt.problems[_FINDINGS_KEPT:], receipt.findings[_FINDINGS_KEPT:]
    receipts.save(tx, sender.sender, number, digest, receipt)
    _report(tx, sender, receipt)
    return receipt


def save_rejections(tx: Transaction, number: int, receipt: Receipt, table: Table, rows: pl.DataFrame) -> None:
    """Put rows in the change listing as rejected. They have the table's columns, `reason` and perhaps `row`.

    The caller counts them in `receipt.rejected`.
    """
    if not rows.is_empty():
        listing = describe_rejections(table, rows)
        receipts.save_rejections(tx, number, listing, first_position=receipt.total_changes)
        add_listing(receipt, listing, listing.height)


def _report(tx: Transaction, sender: Principal, receipt: Receipt) -> None:
    counts: dict[str, int] = {name: getattr(receipt, name) for name in OUTCOMES if getattr(receipt, name)}
    audited = counts | ({"removed": receipt.removed} if receipt.removed else {})
    summary = ", ".join(f"{count:,} {name}" for name, count in audited.items()) or "no rows"
    tx.audit(sender, f"submit_{receipt.table}", f"{receipt.submission}: {summary}")
    log.info("submitted", table=receipt.table, submission=receipt.submission, sender=receipt.sender, **counts)

    def count_rows() -> None:
        for name, count in counts.items():
            metrics.ROWS.labels(receipt.table, name).inc(count)

    tx.after_commit.append(count_rows)
