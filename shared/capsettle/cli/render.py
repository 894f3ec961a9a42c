"""Explanations, statements and reconciliations, for a terminal."""

import shlex
from collections.abc import Sequence
from decimal import Decimal
from itertools import groupby

import typer

from capsettle.cli.terminal import plain, print_table
from capsettle.formats.billing.documents import ReconciliationDocument, Rows, StatementDocument
from capsettle.rules.explain.answers import Explanation
from capsettle.rules.steps.step import Step

_ROWS_SHOWN = 20
_FLAGS = {"event_month": "month", "start": "at", "meter": "site"}
_HEADINGS = {"pjm": "PJM", "pjm_value": "PJM's value", "adjusts_month": "Adjusts", "label": "Line"}


def _echo(text: str = "") -> None:
    typer.echo(plain(text))


def _format_amount(value: str, unit: str = "$") -> str:
    number = Decimal(value)
    if unit.startswith("$"):
        sign = "-" if number < 0 else ""
        return f"{sign}${abs(number):,f}{unit.removeprefix('$')}"
    return f"{number:,f} {unit}".strip()


def print_explanation(explanation: Explanation, command: Sequence[str]) -> None:
    """`command` is the command line without the question's flags. It begins the suggested next command."""
    amount = f": {_format_amount(explanation.amount)}" if explanation.amount else ""
    _echo(f"{explanation.title}{amount}{'' if explanation.final else ' (provisional)'}")
    for note in explanation.notes:
        _echo(f"note: {note}")
    for stage, steps in groupby(explanation.steps, lambda step: step.stage):
        typer.echo()
        _echo(stage)
        for step in steps:
            _print_step(step)
    if explanation.billed:
        typer.echo()
        _echo(
            "Billed: "
            + ", ".join(f"{each.bill_month} {_format_amount(each.amount)}" for each in explanation.billed)
        )
    if explanation.parts:
        typer.echo()
        shown = explanation.parts[:_ROWS_SHOWN]
        print_table(
            (explanation.parts_title, ""),
            ((part.label, _format_amount(part.value, part.unit)) for part in shown),
        )
        _echo_omitted(len(explanation.parts) - len(shown) + explanation.parts_left_out)
        flags = (
            word for name, value in shown[0].ask.items() for word in (f"--{_FLAGS.get(name, name)}", value)
        )
        typer.echo()
        _echo(f"Next: {shlex.join([*command, *flags]).replace('--bill_month', '--bill-month')}")


def _print_step(step: Step) -> None:
    reference = f"  [{step.reference}]" if step.reference else ""
    _echo(f"  {step.name} = {_format_amount(step.value, step.unit)}{reference}")
    details = step.formula.split("; ")
    if step.numbers and step.numbers != step.value:
        details.append(f"= {step.numbers}")
    for used in step.parameters:
        inherited = f", inherited from {used.given_for}" if used.given_for != used.area else ""
        details.append(f"{used.name} is {used.value} for {used.area} in {used.delivery_year}{inherited}")
    for detail in filter(None, [*details, step.note]):
        _echo(f"      {detail}")


def print_statement(document: StatementDocument) -> None:
    issued = f"issued {document.issued_at} by {document.issued_by}" if document.issued_at else "draft"
    _echo(f"Statement of {document.participant} for {document.bill_month} ({issued})")
    for note in document.notes:
        _echo(f"note: {note}")
    _print_rows(document.lines, leave_out=("line",), most=len(document.lines))
    typer.echo()
    totals = {name: _format_amount(value) for name, value in document.totals.items()}
    _echo("Charges {charges} − credits {credits} + adjustments {adjustments} = due {due}".format(**totals))
    _print_rows(document.revenue)
    if document.corrections:
        typer.echo("\nWhat changed since the bill before:")
        _print_rows(
            document.corrections, leave_out=("participant", "event_month"), more=document.corrections_left_out
        )


def print_reconciliation(document: ReconciliationDocument) -> None:
    for finding in document.findings[:_ROWS_SHOWN]:
        _echo(f"note: {finding}")
    totals = f"Net due: ours {_format_amount(document.ours)}, PJM's {_format_amount(document.pjm)}"
    _echo(f"{document.agreeing:,} of {document.compared:,} amounts by {document.by} agree. {totals}")
    _print_rows(document.differences, more=document.differences_left_out)
    if document.agreements:
        typer.echo("\nThese agree with the statement, adjustments included, or with today's figure:")
        _print_rows(document.agreements, more=document.agreements_left_out)


def _print_rows(rows: Rows, *, leave_out: Sequence[str] = (), most: int = _ROWS_SHOWN, more: int = 0) -> None:
    """Print the first rows, without the columns that are blank in all of them."""
    shown = rows[:most]
    if not shown:
        return
    names = [
        name for name in shown[0] if name not in leave_out and any(row[name] is not None for row in shown)
    ]
    typer.echo()
    headings = [_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in names]
    print_table(headings, ([row[name] for name in names] for row in shown))
    _echo_omitted(len(rows) - len(shown) + more, ": --out FILE gives them all")


def _echo_omitted(count: int, how: str = "") -> None:
    if count:
        _echo(f"and {count:,} more{how}")
