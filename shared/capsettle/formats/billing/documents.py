"""Statements and reconciliations as JSON, CSV and XLSX, for both the command and the API."""

from collections.abc import Sequence
from datetime import date
from typing import Any, Literal

import polars as pl
from pydantic import BaseModel, Field

from capsettle.contracts.findings import Finding
from capsettle.formats.results import for_display
from capsettle.formats.write import to_csv, to_xlsx
from capsettle.rules.billing.statements import Statement
from capsettle.rules.calendar import EASTERN
from capsettle.rules.explain.reconciliation import Reconciliation
from capsettle.rules.steps.formatting import plain_dollars

Format = Literal["json", "csv", "xlsx"]
Rows = list[dict[str, Any]]

_AGREEMENT_FIELDS = {"agreements", "agreements_left_out"}
_MOST_ROWS = 1_000  # in JSON; a file has them all


class StatementDocument(BaseModel):
    participant: str
    bill_month: str
    status: Literal["issued", "draft"]
    issued_at: str | None
    issued_by: str | None
    notes: list[str]
    totals: dict[str, str] = Field(description="charges − credits + adjustments = due, which is paid to PJM.")
    lines: Rows = Field(description="An adjustment names the earlier bill in `adjusts_month`.")
    revenue: Rows = Field(
        description="Capacity revenue net of every penalty, where clearing prices are given."
    )
    corrections: Rows = Field(description="What changed since the bill before, and why; largest first.")
    corrections_left_out: int


class ReconciliationDocument(BaseModel):
    by: str = Field(description="`month` or `interval`.")
    compared: int
    agreeing: int
    ours: str = Field(description="The net amount due, over all the rows compared.")
    pjm: str
    findings: list[Finding]
    differences: Rows = Field(description="Largest first. `difference` is PJM's amount less ours.")
    differences_left_out: int
    agreements: Rows = Field(
        [],
        description="Once a bill has been issued: each line of a month's bill that agrees. `agrees_with` is "
        "`issued` or `draft` for the statement with its adjustments, `today`, or `issued and today`.",
    )
    agreements_left_out: int = 0


def month_from(text: str) -> date:
    """From `2028-10`. Raises `ValueError`."""
    month = date.fromisoformat(f"{text}-01")
    if not 1990 <= month.year <= 2200:
        raise ValueError("the year must be from 1990 to 2200")
    return month


def as_rows(rows: pl.DataFrame) -> Rows:
    return for_display(rows).with_columns(pl.selectors.decimal().cast(pl.String)).to_dicts()


def statement_document(statement: Statement) -> StatementDocument:
    issue = statement.issue
    return StatementDocument(
        participant=statement.participant,
        bill_month=f"{statement.bill_month:%Y-%m}",
        status="issued" if issue else "draft",
        issued_at=issue.issued_at.astimezone(EASTERN).isoformat(timespec="seconds") if issue else None,
        issued_by=issue.issued_by if issue else None,
        notes=statement.notes,
        totals=as_rows(statement.totals)[0],
        lines=as_rows(statement.lines),
        revenue=as_rows(statement.revenue),
        corrections=as_rows(statement.corrections.head(_MOST_ROWS)),
        corrections_left_out=max(0, statement.corrections.height - _MOST_ROWS),
    )


def statement_file(statement: Statement, kind: Format) -> bytes:
    """CSV has the lines, whose `due` adds up to the bill. XLSX has a sheet for each part."""
    document = statement_document(statement)
    if kind == "json":
        return document.model_dump_json().encode()
    head = pl.DataFrame([document.model_dump(include={"participant", "bill_month", "status"})])
    lines = head.join(for_display(statement.lines), how="cross", maintain_order="right")
    if kind == "csv":
        return to_csv(lines)
    summary = head.hstack(for_display(statement.totals)).with_columns(
        issued_at=pl.lit(document.issued_at, pl.String),
        issued_by=pl.lit(document.issued_by, pl.String),
        notes=pl.lit(" ".join(statement.notes)),
    )
    more = {"Net revenue": statement.revenue, "Corrections": statement.corrections}
    return to_xlsx(
        {"Summary": summary, "Lines": lines}
        | {name: for_display(rows) for name, rows in more.items() if rows.height}
    )


def reconciliation_file(found: Reconciliation, findings: Sequence[Finding], kind: Format) -> bytes:
    if kind != "json":
        sheets = {"Differences": for_display(found.differences)}
        if found.agreements is not None:
            sheets["Agreements"] = for_display(found.agreements)
        return to_csv(sheets["Differences"]) if kind == "csv" else to_xlsx(sheets)
    document = ReconciliationDocument(
        by=found.by,
        compared=found.compared,
        agreeing=found.compared - found.differences.height,
        ours=plain_dollars(found.ours_cents),
        pjm=plain_dollars(found.pjm_cents),
        findings=list(findings),
        differences=as_rows(found.differences.head(_MOST_ROWS)),
        differences_left_out=max(0, found.differences.height - _MOST_ROWS),
    )
    if found.agreements is not None:
        document.agreements = as_rows(found.agreements.head(_MOST_ROWS))
        document.agreements_left_out = max(0, found.agreements.height - _MOST_ROWS)
    return document.model_dump_json(exclude=None if document.agreements else _AGREEMENT_FIELDS).encode()
