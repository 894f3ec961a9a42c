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


def _say(text: str = "") -> None:
    typer.echo(plain(text))


def _amount(value: str, unit: str = "$") -> str:
    number = Decimal(value)
    if unit.startswith("$"):
        return f"{'-' * (number < 0)}${abs(number):,f}{unit[1:]}"
    return f"{number:,f} {unit}".strip()


def print_explanation(found: Explanation, command: Sequence[str]) -> None:
    """`command` is how this was asked, without the question."""
    amount = f": {_amount(found.amount)}" if found.amount else ""
    _say(f"{found.title}{amount}{'' if found.final else ' (provisional)'}")
    for note in found.notes:
        _say(f"note: {note}")
    for stage, steps in groupby(found.steps, lambda step: step.stage):
        typer.echo()
        _say(stage)
        for step in steps:
            _print_step(step)
    if found.billed:
        typer.echo()
        _say("Billed: " + ", ".join(f"{each.bill_month} {_amount(each.amount)}" for each in found.billed))
    if found.parts:
        typer.echo()
        shown = found.parts[:_ROWS_SHOWN]
        print_table((found.parts_title, ""), ((part.label, _amount(part.value, part.unit)) for part in shown))
        _say_rest(len(found.parts) - len(shown) + found.parts_left_out)
        flags = (
            word for name, value in shown[0].ask.items() for word in (f"--{_FLAGS.get(name, name)}", value)
        )
        typer.echo()
        _say(f"Next: {shlex.join([*command, *flags]).replace('--bill_month', '--bill-month')}")


def _print_step(step: Step) -> None:
    _say(f"  {step.name} = {_amount(step.value, step.unit)}" + f"  [{step.reference}]" * bool(step.reference))
    details = step.formula.split("; ")
    details += [f"= {step.numbers}"] if step.numbers not in ("", step.value) else []
    for used in step.parameters:
        inherited = f", inherited from {used.given_for}" * (used.given_for != used.area)
        details.append(f"{used.name} is {used.value} for {used.area} in {used.delivery_year}{inherited}")
    for detail in filter(None, [*details, step.note]):
        _say(f"      {detail}")


def print_statement(found: StatementDocument) -> None:
    issued = f"issued {found.issued_at} by {found.issued_by}" if found.issued_at else "draft"
    _say(f"Statement of {found.participant} for {found.bill_month} ({issued})")
    for note in found.notes:
        _say(f"note: {note}")
    _print_rows(found.lines, leave_out=("line",), most=len(found.lines))
    typer.echo()
    totals = {name: _amount(value) for name, value in found.totals.items()}
    _say("Charges {charges} − credits {credits} + adjustments {adjustments} = due {due}".format(**totals))
    _print_rows(found.revenue)
    if found.corrections:
        typer.echo("\nWhat changed since the bill before:")
        _print_rows(
            found.corrections, leave_out=("participant", "event_month"), more=found.corrections_left_out
        )


def print_reconciliation(found: ReconciliationDocument) -> None:
    for finding in found.findings[:_ROWS_SHOWN]:
        _say(f"note: {finding}")
    totals = f"Net due: ours {_amount(found.ours)}, PJM's {_amount(found.pjm)}"
    _say(f"{found.agreeing:,} of {found.compared:,} amounts by {found.by} agree. {totals}")
    _print_rows(found.differences, more=found.differences_left_out)


def _print_rows(rows: Rows, *, leave_out: Sequence[str] = (), most: int = _ROWS_SHOWN, more: int = 0) -> None:
    """Without the columns that are blank throughout."""
    shown = rows[:most]
    if not shown:
        return
    names = [
        name for name in shown[0] if name not in leave_out and any(row[name] is not None for row in shown)
    ]
    typer.echo()
    headings = [_HEADINGS.get(name, name.replace("_", " ").capitalize()) for name in names]
    print_table(headings, ([row[name] for name in names] for row in shown))
    _say_rest(len(rows) - len(shown) + more, ": --out FILE gives them all")


def _say_rest(count: int, how: str = "") -> None:
    if count:
        _say(f"and {count:,} more{how}")
