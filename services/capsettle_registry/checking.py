"""A submission must not contradict what is held. Facts come in any order, so a gap is only a finding."""

from dataclasses import replace
from typing import Any

import polars as pl

from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.receipts import Receipt
from capsettle.rules.case import Case
from capsettle.runtime.owned_tables import Change
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction
from capsettle.validation.checks import case_errors, case_findings

# Errors in a whole case, which a fact still on its way would mend.
_NOT_YET = ("unknown_resource", "transfer_uncovered", "replacement_uncovered")
# True of every resource at first, since it is sent before its commitments and registrations.
_USUAL_AT_FIRST = ("no_commitment", "no_registration")
_SUBJECTS = ("meter", "registration", "resource")
_PROBLEMS_SHOWN = 5


def check(runtime: Runtime, tx: Transaction, change: Change, receipt: Receipt) -> None:
    """The checks of a case folder, on the tables as they would be. Raising stores none of the change."""
    case = _placed(runtime.facts.reference(tx).case, change)
    errors = case_errors(case)
    if contradictions := _new(runtime, [error for error in errors if error.code not in _NOT_YET]):
        note = Finding(code="not_stored", message=f"none of these {change.table.name} were changed")
        raise InputError([*contradictions, note])
    named = {name for column in _SUBJECTS if column in change.rows.columns for name in change.rows[column]}
    expected = _USUAL_AT_FIRST if change.table.name in ("resources", "commitments") else ()
    receipt.findings += [
        finding
        for finding in (*errors, *case_findings(case))
        if finding.code not in expected and (finding.row is not None or finding.subject in named)
    ]


def gaps(runtime: Runtime, tx: Transaction) -> list[str]:
    """What `settle` would refuse these tables for. It stays in the status until it is mended."""
    return [error.message for error in runtime.facts.reference(tx).derived(case_errors)[:_PROBLEMS_SHOWN]]


def _new(runtime: Runtime, errors: list[Finding]) -> list[Finding]:
    """One that an earlier release let in must not stop every later change."""
    if not errors:
        return []
    before = runtime.database.run(runtime.facts.reference)  # another transaction does not see the change
    standing = {(each.subject, each.message) for each in before.derived(case_errors)}
    return [error for error in errors if (error.subject, error.message) not in standing]


def _placed(case: Case, change: Change) -> Case:
    """With `row` on the rows that were just sent. They come first, as a check reports only a few."""
    if "row" not in change.rows.columns:
        return case
    columns = change.table.schema.names()
    sent = change.rows.select(*columns, "row").unique(columns, keep="first")
    held: pl.DataFrame = getattr(case, change.table.name)
    placed = held.join(sent, on=columns, how="left", nulls_equal=True).sort("row", nulls_last=True)
    changed: dict[str, Any] = {change.table.name: placed}
    return replace(case, **changed)
