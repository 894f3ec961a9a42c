"""A submission must not contradict what is held. Facts come in any order, so a gap is only a finding."""

from dataclasses import replace

import polars as pl

from capsettle.contracts.findings import Finding, InputError
from capsettle.contracts.receipts import Receipt
from capsettle.formats.checks import case_errors, case_findings
from capsettle.rules.case import Case
from capsettle.runtime.owned_tables import Change
from capsettle.runtime.service import Runtime
from capsettle.runtime.transaction import Transaction

_NOT_YET = (
    "unknown_resource",
    "transfer_uncovered",
)
# True of every resource at first, since it is sent before its commitments and registrations.
_USUAL_AT_FIRST = ("no_commitment", "no_registration")


def check(runtime: Runtime, tx: Transaction, change: Change, receipt: Receipt) -> None:
    """The checks of a case folder, on the tables as they would be. Raising stores none of the change."""
    case = _placed(_touched(runtime.facts.reference(tx).case, change), change)
    errors = case_errors(case)
    if contradictions := [error for error in errors if error.code not in _NOT_YET]:
        note = Finding(code="not_stored", message=f"none of these {change.table.name} were changed")
        raise InputError([*contradictions, note])
    receipt.findings += [
        finding
        for finding in (*errors, *case_findings(case))
        if change.withdraw or (finding.row is not None and finding.code not in _USUAL_AT_FIRST)
    ]


def _touched(case: Case, change: Change) -> Case:
    """Just the resources that the change names, and those that share a meter with it."""
    if "resource" not in change.rows.columns or case.prd_transfers.height:
        return case
    names = change.rows["resource"]
    sites = (
        change.rows
        if "meter" in change.rows.columns
        else case.registrations.join(change.rows, on="resource", how="semi")
    )
    names = pl.concat([names, case.registrations.join(sites, on="meter", how="semi")["resource"]])
    named = pl.col("resource").is_in(names.implode())
    return replace(
        case,
        resources=case.resources.filter(named),
        commitments=case.commitments.filter(named),
        registrations=case.registrations.filter(named),
        positions=case.positions.filter(named),
        rating_tests=case.rating_tests.filter(named),
    )


def _placed(case: Case, change: Change) -> Case:
    """With `row` on the rows that were just sent. They come last, so a clash is laid at their door."""
    if "row" not in change.rows.columns:
        return case
    columns = change.table.schema.names()
    sent = change.rows.select(*columns, "row").unique(columns, keep="first")
    held: pl.DataFrame = getattr(case, change.table.name)
    placed = held.join(sent, on=columns, how="left", nulls_equal=True).sort("row")
    return replace(case, **{change.table.name: placed})
