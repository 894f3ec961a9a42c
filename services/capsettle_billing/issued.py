"""Issued bills. The database refuses any change to one."""

from datetime import date

import polars as pl

from capsettle.contracts.frames import pack, unpack
from capsettle.rules.billing.corrections import CAUSES, CORRECTIONS
from capsettle.rules.billing.issuing import ISSUED
from capsettle.rules.billing.statements import Issue
from capsettle.runtime.transaction import Transaction
from capsettle_billing.corrections import Pending

_ADD = """
    INSERT INTO issued_bills (bill_month, issued_by, last_posting, bills, daily, corrections, causes)
    SELECT :month, :by, coalesce(max(posting), 0), :bills, :daily, :corrections, :causes FROM postings
    RETURNING issued_at
"""


def issues(tx: Transaction) -> dict[date, Issue]:
    found = tx.execute("SELECT bill_month, issued_at, issued_by FROM issued_bills ORDER BY bill_month")
    return {row.bill_month: Issue(*row) for row in found}


def lines(tx: Transaction) -> pl.DataFrame:
    return tx.frame(f"SELECT {', '.join(ISSUED)} FROM issued_lines", ISSUED)


def corrections(tx: Transaction, month: date) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The `CORRECTIONS` on that bill, and their `CAUSES`."""
    [(rows, causes)] = tx.blobs(
        "SELECT corrections, causes FROM issued_bills WHERE bill_month = %(month)s", month=month
    )
    return unpack(rows, CORRECTIONS), unpack(causes, CAUSES)


def add(tx: Transaction, month: date, rows: pl.DataFrame, pending: Pending, by: str) -> Issue:
    tx.copy("issued_lines", rows)  # first, since a bill takes no more lines once it is there
    frames = {
        "bills": pending.bills,
        "daily": pending.daily,
        "corrections": pending.rows,
        "causes": pending.causes,
    }
    issued_at = tx.execute(_ADD, month=month, by=by, **{name: pack(frame) for name, frame in frames.items()})
    return Issue(month, issued_at.scalar_one(), by)
