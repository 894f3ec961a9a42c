"""Checking the actions and dispatches that were just sent against those that are stored."""

from dataclasses import replace

import polars as pl

from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.tables import ACTIONS, DISPATCHES
from capsettle.rules.case import Case
from capsettle.runtime.owned_tables import AppliedChange
from capsettle.validation import events


def require_same_kinds(change: AppliedChange) -> None:
    """A test never replaces a real dispatch of the same key, nor the reverse."""
    if change.table is not DISPATCHES or change.withdraw:
        return
    others = pl.concat([DISPATCHES.conform(change.rows), DISPATCHES.conform(change.replaced)])
    if errors := list(events.same_key_errors(change.rows, others)):
        raise InputError(errors)


def findings_on_sent_rows(case: Case, change: AppliedChange) -> list[Finding]:
    """`case` has the change applied. The postings feed and an undo send no file, so they have no findings."""
    if change.withdraw or "row" not in change.rows.columns:
        return []
    key = list(change.table.key)
    sent = change.rows.group_by(key).agg(pl.col("row").min())

    def numbered(stored: pl.DataFrame) -> pl.DataFrame:
        # The rows sent go first, because a check reports only the first few that fail it.
        return stored.join(sent, on=key, how="left", nulls_equal=True).sort("row", nulls_last=True)

    if change.table is ACTIONS:
        found = events.action_findings(replace(case, actions=numbered(case.actions)))
    else:
        found = events.dispatch_findings(replace(case, dispatches=numbered(case.dispatches)))
    return [finding for finding in found if finding.row is not None]
