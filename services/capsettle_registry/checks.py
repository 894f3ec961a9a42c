"""Checking a change to the input tables against everything else that is stored.

A contradiction is refused. But facts may arrive in any order, so a reference to one that has not arrived yet
is accepted, with a finding on the receipt.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.receipts import Receipt
from capsettle.contracts.tables import REGISTRATIONS
from capsettle.rules.case import Case
from capsettle.runtime.edits import Change
from capsettle.runtime.owned_tables import AppliedChange
from capsettle.runtime.service import Runtime
from capsettle.runtime.store.facts import Reference
from capsettle.runtime.transaction import Transaction
from capsettle.validation.checks import case_errors, case_findings
from capsettle.validation.reporting import findings_about

# These are errors in a case folder, but here a later submission can still supply what is missing.
_MISSING_FACT_CODES = ("unknown_resource", "transfer_uncovered", "replacement_uncovered")
# Not worth a finding on a new resource, since its commitments and registrations are sent after it.
_NEW_RESOURCE_CODES = ("no_commitment", "no_registration")
_SUBJECT_COLUMNS = ("meter", "registration", "resource")
_MAX_PROBLEMS = 5


def check_change(runtime: Runtime, tx: Transaction, change: AppliedChange, receipt: Receipt) -> None:
    """Run a case folder's checks on the tables with the change applied. Raising undoes all of the change."""
    case = _with_row_numbers(runtime.facts.reference(tx).case, change)
    errors = case_errors(case)
    contradictions = [error for error in errors if error.code not in _MISSING_FACT_CODES]
    if introduced := _without_existing(change.before, contradictions):
        note = Finding(code="not_stored", message=f"none of these {change.table.name} were changed")
        raise InputError([*introduced, note])

    # The receipt gets only the findings about the rows that were sent, or about something that they name.
    columns = [column for column in _SUBJECT_COLUMNS if column in change.rows.columns]
    subjects = {name for column in columns for name in change.rows[column]}
    if change.table is REGISTRATIONS:  # a new list bears on the sites that it leaves out, too
        subjects |= set(change.replaced["meter"])
    expected = _NEW_RESOURCE_CODES if change.table.name in ("resources", "commitments") else ()
    if change.table is REGISTRATIONS and not change.withdraw:
        receipt.findings += _undated_list_findings(case.registrations, change.rows)
    receipt.findings += [
        finding
        for finding in (*errors, *case_findings(case))
        if finding.code not in expected and (finding.row is not None or finding.subject in subjects)
    ]


def _undated_list_findings(stored: pl.DataFrame, sent: pl.DataFrame) -> Iterator[Finding]:
    """Whoever leaves out the dates may mean to replace the list in force, and does not."""
    dated = stored.group_by("registration").agg(begins=pl.col("first_day").min()).drop_nulls("begins")
    undated = sent.filter(pl.col("first_day").is_null()).unique("registration", keep="first")
    return findings_about(
        undated.join(dated, on="registration").sort("registration"),
        "undated_list",
        "first_day",
        lambda row: (
            f"is blank, so these rows of {row['registration']} count only before {row['begins']}, when its "
            "dated rows begin"
        ),
    )


def list_problems(runtime: Runtime, tx: Transaction) -> list[str]:
    """For the service's status: the errors for which `settle` would refuse the stored tables."""
    return [error.message for error in runtime.facts.reference(tx).derived(case_errors)[:_MAX_PROBLEMS]]


def _without_existing(before: Reference, errors: list[Finding]) -> list[Finding]:
    """Rows that an earlier release accepted may fail today's checks. They must not block other changes."""
    if not errors:
        return []
    existing = {(error.subject, error.message) for error in before.derived(case_errors)}
    return [error for error in errors if (error.subject, error.message) not in existing]


def _with_row_numbers(case: Case, change: Change) -> Case:
    """Give each row that was just sent its `row` in the file, so that a finding can point to it.

    Those rows are also put first, because a check reports only the first few that fail it.
    """
    if "row" not in change.rows.columns:
        return case
    # The case may have ended a registration's row before its own `last_day`.
    columns = [name for name in change.table.schema if not (change.table.yearly and name == "last_day")]
    sent = change.rows.select(*columns, "row").unique(columns, keep="first")
    stored: pl.DataFrame = getattr(case, change.table.name)
    numbered = stored.join(sent, on=columns, how="left", nulls_equal=True).sort("row", nulls_last=True)
    changed: dict[str, Any] = {change.table.name: numbered}
    return replace(case, **changed)
