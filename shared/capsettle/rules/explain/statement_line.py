"""Explains a line as a statement has it: an instalment as it was issued, or an adjustment."""

from dataclasses import replace
from datetime import date

import polars as pl

from capsettle.rules.billing import issuing
from capsettle.rules.billing.bills import bills
from capsettle.rules.explain import choices, explain
from capsettle.rules.explain.answers import Explanation, Instalment, NothingToExplainError, Question
from capsettle.rules.explain.books import Books
from capsettle.rules.explain.entries import matching_rows
from capsettle.rules.steps.formatting import plain_dollars
from capsettle.rules.steps.step import Step, in_stage, make_step

_CENTS, _BILL_MONTH = pl.col("amount_cents"), pl.col("bill_month")
_CORRECTED_SINCE = (
    "The data has changed since this bill was issued. The steps go from today's total back to the amount "
    "on the bill, and the parts are on today's data."
)


def explain_statement_line(
    books: Books, question: Question, adjusts_month: date | None, viewer: str | None = None
) -> Explanation:
    """The steps to one line of the statement for `question.bill_month`. Raises `NothingToExplainError`."""
    bill_month = question.bill_month
    line = Question(viewer or question.participant, question.line, question.event_month)
    if not (bill_month and line.participant and line.line and line.event_month):
        raise NothingToExplainError(
            "a statement's line needs its participant, line, event_month and bill_month"
        )
    current, issued = bills(books.case, books.totals(), books.scope), books.issued_lines()
    on_statements = matching_rows(issuing.with_drafts(current, issued), line)
    # An adjustment corrects what was due on an earlier bill, so that bill's amount is explained first.
    due_month = adjusts_month or bill_month
    history = on_statements.filter(pl.coalesce("adjusts_month", "bill_month") == due_month)
    asked = history.filter(bill_month == _BILL_MONTH)
    if asked.is_empty():
        raise NothingToExplainError(f"the statement for {bill_month:%Y-%m} has no such line")

    is_issued = bill_month in issued["bill_month"]
    today = matching_rows(current, line)
    basis = matching_rows(books.bills_when_issued(bill_month), line) if is_issued else today
    is_unchanged = _by_bill(basis) == _by_bill(today)
    if is_unchanged and due_month in today["bill_month"]:
        found = explain(books, replace(line, bill_month=due_month), viewer)
    else:
        found = explain(books, line, viewer) if today.height else _nothing_due()
        found = replace(found, steps=[*found.steps, *_steps_from_total(today, basis, bill_month, due_month)])
    steps = list(found.steps)
    if adjusts_month:
        terms = {
            "due_cents": _total(basis.filter(due_month == _BILL_MONTH)),
            "billed_cents": _total(history.filter(bill_month > _BILL_MONTH)),
            "amount_cents": _total(asked),
        }
        template = "{due_cents:due on that bill} − {billed_cents:already billed for it}"
        name = f"Adjustment to the bill of {adjusts_month:%Y-%m}"
        steps += in_stage("Adjustment", [make_step(terms, name, "amount_cents", template)])
    title = choices.title(replace(line, bill_month=bill_month))
    return replace(
        found,
        title=f"{title}, adjusting that of {adjusts_month:%Y-%m}" if adjusts_month else title,
        amount=steps[-1].value,
        final=is_issued or found.final,
        notes=found.notes if is_unchanged else [*found.notes, _CORRECTED_SINCE],
        steps=steps,
        billed=[
            Instalment(f"{month:%Y-%m}", plain_dollars(cents)) for month, cents in _by_bill(on_statements)
        ],
    )


def _nothing_due() -> Explanation:
    step = Step("Total", plain_dollars(0), "$", note="On today's data this line comes to nothing.")
    return Explanation("", steps=in_stage("Together", [step]))


def _steps_from_total(
    today: pl.DataFrame, basis: pl.DataFrame, bill_month: date, due_month: date
) -> list[Step]:
    """From the line's total today to its part on the bill of `due_month`, by the `basis` of the statement."""
    terms = {
        "today_cents": _total(today),
        "total_cents": _total(basis),
        "change_cents": _total(today) - _total(basis),
        "bill_count": basis.height,
        "due_cents": _total(basis.filter(due_month == _BILL_MONTH)),
        "other_cents": _total(basis.filter(due_month != _BILL_MONTH)),
    }
    steps = []
    if terms["change_cents"]:
        name = f"Total when the bill of {bill_month:%Y-%m} was issued"
        template = "{today_cents:today's total} − {change_cents:changes since}"
        steps.append(make_step(terms, name, "total_cents", template))
    name, amounts = f"On the bill of {due_month:%Y-%m}", basis["amount_cents"].to_list()
    if terms["due_cents"] and len(amounts) > 1 and max(amounts) - min(amounts) <= 1:
        number = basis.filter(due_month >= _BILL_MONTH).height
        note = f"Instalment {number} of {basis.height}. Odd cents go on the earliest bills."
        template = "{total_cents:amount} / {bill_count:instalments}"
        steps.append(make_step(terms, name, "due_cents", template, "Attachment DD §10A(j)", note))
    else:
        steps.append(
            make_step(terms, name, "due_cents", "{total_cents:amount} − {other_cents:on other bills}")
        )
    return in_stage("Bill", steps)


def _total(rows: pl.DataFrame) -> int:
    return int(rows["amount_cents"].sum())


def _by_bill(rows: pl.DataFrame) -> list[tuple[date, int]]:
    return rows.group_by("bill_month").agg(_CENTS.sum()).sort("bill_month").rows()
