"""Issuing bills and making statements from a case folder, whose results are always final."""

import getpass
from dataclasses import replace
from datetime import date
from pathlib import Path

import polars as pl

from capsettle.cli.errors import refusal
from capsettle.formats.billing.issued_bills import IssuedFolder
from capsettle.formats.billing.previous_results import read_basis
from capsettle.rules.billing import issuing
from capsettle.rules.billing.corrections import CAUSES, CORRECTIONS, basis_of, corrections, with_causes
from capsettle.rules.billing.rule_corrections import rule_causes
from capsettle.rules.billing.statements import DRAFT, Issue, Statement, choose_statement, statement
from capsettle.rules.explain.books import CaseBooks


def issue(books: CaseBooks, path: Path, month: date | None) -> dict[str, object]:
    folder = IssuedFolder(path, books.scope)
    bills, earlier = books.results.bills, folder.lines()
    month = month or issuing.next_month(bills, earlier)
    if (reason := issuing.out_of_turn(month, bills, earlier)) or month is None:
        raise refusal(str(reason))
    rows = issuing.bill_of(month, bills, earlier)
    corrected, causes = _pending_corrections(books, folder)
    folder.add(month, rows, corrected, causes, books.results, _user_name())
    return issuing.counts(rows)


def with_issued_bills(books: CaseBooks, path: Path | None) -> CaseBooks:
    return replace(books, issued=_open_folder(books, path))


def _open_folder(books: CaseBooks, path: Path | None) -> IssuedFolder | None:
    if path and not path.is_dir():
        raise refusal(f"{path} is not a folder of issued bills; `capsettle issue` makes one")
    return IssuedFolder(path, books.scope) if path else None


def statement_from_bills(
    books: CaseBooks, path: Path | None, participant: str | None, month: date | None
) -> Statement:
    """Without a folder of issued bills, every statement is a draft."""
    folder = _open_folder(books, path)
    issues, earlier = (folder.issues, folder.lines()) if folder else ({}, issuing.ISSUED.to_frame())
    rows = earlier if month in issues else issuing.with_drafts(books.results.bills, earlier)
    name, month = choose_statement(rows, max(issues, default=None), participant, month)
    corrected, causes = CORRECTIONS.to_frame(), CAUSES.to_frame()
    if folder and month in issues:
        corrected, causes = folder.corrections(month), folder.causes(month)
    elif folder and month == issuing.next_month(books.results.bills, earlier):
        corrected, causes = _pending_corrections(books, folder)
    return _statement(rows, name, month, with_causes(corrected, causes, "all"), issues.get(month))


def statement_against_results(
    books: CaseBooks, results: Path, participant: str | None, month: date | None
) -> Statement:
    """Treat earlier results as billed before `month`, which defaults to the month after their last bill."""
    before, bills = read_basis(results), books.results.bills
    last = issuing.last_month(before.bills) or issuing.last_month(bills)
    month = month or (last and issuing.month_after(last))
    if month is None:
        raise refusal("there is nothing to bill, now or in the earlier results")
    earlier = issuing.as_issued(before.bills.filter(pl.col("bill_month") < month))
    rows = pl.concat([earlier, issuing.bill_of(month, bills, earlier)])
    name, _ = choose_statement(rows, None, participant, None)
    corrected = corrections(before, basis_of(books.results), month - date.resolution)
    # A folder of results does not say which rules it was calculated with.
    return _statement(rows, name, month, with_causes(corrected, CAUSES.to_frame(), "all"), None)


def _statement(
    rows: pl.DataFrame, name: str, month: date, corrected: pl.DataFrame, issue: Issue | None
) -> Statement:
    return statement(rows, name, month, corrected, issue, [] if issue else [DRAFT])


def _pending_corrections(books: CaseBooks, folder: IssuedFolder) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The `CORRECTIONS` that the next bill will carry, and their `CAUSES`."""
    before = folder.last_basis()
    if before is None:
        return CORRECTIONS.to_frame(), CAUSES.to_frame()
    after, revision = basis_of(books.results), folder.last_rules_revision()
    rows = corrections(before, after, max(folder.issues))
    return rows, rule_causes(rows, before, after, books.case, books.scope, since_revision=revision)


def _user_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        return "unknown"
