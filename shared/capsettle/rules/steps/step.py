"""The steps of an explanation, built from a row of the calculation's own working columns.

A step's value is always read from a column and never calculated here, so it is the value that was billed.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from capsettle.rules.calendar import year_name
from capsettle.rules.parameters import Parameters
from capsettle.rules.steps.formatting import format_count, plain_dollars, plain_number

Row = dict[str, Any]

# Notes for the two ways in which `exact.py` comes to whole cents.
ROUNDED = "Rounded half up to a cent."
APPORTIONED = "In whole cents, by largest remainder, so that the pool balances."

_TERM = re.compile(r"\{(\w+)(?::([^}]+))?\}")
_UNIT_OF_SUFFIX = {"rate_cents": "$/MW", "_cents": "$", "_mw": "MW", "_kw": "kW"}
_MOST_ADDENDS = 12


@dataclass(frozen=True)
class Parameter:
    """A Delivery Year parameter as used for `area`, which inherits it where `given_for` is another."""

    name: str
    value: str
    delivery_year: str
    area: str
    given_for: str


@dataclass(frozen=True)
class Step:
    """`formula` is in words, and `numbers` is the same with the figures. A given value has neither."""

    name: str
    value: str
    unit: str
    formula: str = ""
    numbers: str = ""
    reference: str = ""
    note: str = ""
    parameters: tuple[Parameter, ...] = ()
    stage: str = ""


def make_step(
    row: Row,
    name: str,
    column: str,
    template: str = "",
    reference: str = "",
    note: str = "",
    parameters: Iterable[Parameter] = (),
) -> Step:
    """The step that arrives at the row's `column`, whose suffix gives the unit.

    The template is the formula. Each `{column}` or `{column:its name}` in it is written once as its name and
    once as its value in the row, where a blank cell counts as 0.
    """

    def as_words(term: re.Match[str]) -> str:
        return term[2] or re.sub(r"_(mw|kw|cents)$", "", term[1]).replace("_", " ")

    def as_number(term: re.Match[str]) -> str:
        return _operand(term[1], row[term[1]] or 0)

    return Step(
        name=name,
        value=_figure(column, row[column] or 0),
        unit=next((unit for suffix, unit in _UNIT_OF_SUFFIX.items() if column.endswith(suffix)), ""),
        formula=_TERM.sub(as_words, template),
        numbers=_TERM.sub(as_number, template),
        reference=reference,
        note=note,
        parameters=tuple(parameters),
    )


def sum_step(
    row: Row, name: str, column: str, addends: Sequence[Any], noun: str, reference: str = ""
) -> Step:
    """The step in which the row's `column` is a sum. The addends are written out unless they are many."""
    numbers = (_operand(column, each) for each in addends) if 1 < len(addends) <= _MOST_ADDENDS else ()
    formula = f"sum over {format_count(len(addends), noun)}"
    return replace(make_step(row, name, column, "", reference), formula=formula, numbers=" + ".join(numbers))


def in_stage(stage: str, steps: Iterable[Step]) -> list[Step]:
    """The steps, under one heading."""
    return [replace(step, stage=stage) for step in steps]


def cite_parameter(parameters: Parameters, name: str, area: str) -> list[Parameter]:
    """The parameter as the area uses it, for a step's `parameters`; empty if it is not given."""
    value, given_for = parameters.find(name, area), parameters.given_for(name, area)
    if value is None or given_for is None:
        return []
    return [Parameter(name, plain_number(value), year_name(parameters.year), area, given_for)]


def _figure(column: str, value: Decimal | int) -> str:
    return plain_dollars(value) if column.endswith("_cents") else plain_number(value)


def _operand(column: str, value: Decimal | int) -> str:
    text = _figure(column, value)
    return f"({text})" if text.startswith("-") else text
