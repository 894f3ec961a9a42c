"""Metering's other input tables: prices, and units' outages and schedules."""

import polars as pl

from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.messages.facts import OperationsChanged
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import OPERATIONS, case_of
from capsettle.runtime.edits import Change
from capsettle.runtime.owned_tables import OwnedTables
from capsettle.runtime.service import Runtime
from capsettle.runtime.store import facts
from capsettle.runtime.transaction import Transaction
from capsettle.validation import generators


def _refuse_overlaps(_: Runtime, tx: Transaction, change: Change, __: Receipt) -> None:
    """With two rows for one interval, the resource would be assessed twice."""
    if change.table is not OPERATIONS or change.withdraw:
        return
    first, end = change.rows.select(pl.col("start").min(), pl.col("end").max()).row(0)
    stored = facts.load_window(tx, OPERATIONS, first, end).join(change.rows, on="resource", how="semi")
    if overlaps := list(generators.overlapping_operation_errors(case_of({OPERATIONS.name: stored}))):
        advice = (
            "none of these operations were stored; send the earlier row with them, cut short, or withdraw it"
        )
        raise InputError([*overlaps, Finding(code="not_stored", message=advice)])


OWNED = OwnedTables(OperationsChanged, after=_refuse_overlaps)
