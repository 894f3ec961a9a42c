"""Steps from rows of workings. A step's value is always read from a column, and never worked out here."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import ROUND_HALF_UP, Decimal
from typing import Any

from capsettle.rules.calendar import year_name
from capsettle.rules.explain.answers import Parameter, Step
from capsettle.rules.parameters import Parameters

Row = dict[str, Any]

_TERM = re.compile(r"\{(\w+)(?::([^}]+))?\}")
_UNITS = {"rate_cents": "$/MW", "_cents": "$", "_mw": "MW", "_kw": "kW"}
_MOST_ADDENDS = 12


def figure(column: str, value: Decimal | int) -> str:
    """Cents as dollars, and anything else to six places at most."""
    is_money = column.endswith("_cents")
    exact = Decimal(value).scaleb(-2 if is_money else 0)
    whole, _, places = f"{exact.quantize(Decimal('1e-6'), ROUND_HALF_UP) + 0:f}".partition(".")
    return f"{whole}.{places.rstrip('0').ljust(2 * is_money, '0')}".rstrip(".")


def dollars(cents: int) -> str:
    return figure("_cents", cents)


def unit_of(column: str) -> str:
    return next((unit for ending, unit in _UNITS.items() if column.endswith(ending)), "")


def worked(
    row: Row,
    name: str,
    column: str,
    template: str = "",
    reference: str = "",
    note: str = "",
    parameters: Iterable[Parameter] = (),
) -> Step:
    """In the template, `{column}` or `{column:its name}` is a term. A blank cell is a term of 0."""

    def word(term: re.Match[str]) -> str:
        return term[2] or re.sub(r"_(mw|kw|cents)$", "", term[1]).replace("_", " ")

    def number(term: re.Match[str]) -> str:
        return _operand(term[1], row[term[1]] or 0)

    value, formula = figure(column, row[column] or 0), _TERM.sub(word, template)
    return Step(
        name, value, unit_of(column), formula, _TERM.sub(number, template), reference, note, tuple(parameters)
    )


def summed(row: Row, name: str, column: str, addends: Sequence[Any], of: str, reference: str = "") -> Step:
    """The addends are written out unless they are many."""
    numbers = (_operand(column, each) for each in addends) if 1 < len(addends) <= _MOST_ADDENDS else ()
    formula = f"sum over {counted(len(addends), of)}"
    return replace(worked(row, name, column, "", reference), formula=formula, numbers=" + ".join(numbers))


def _operand(column: str, value: Decimal | int) -> str:
    text = figure(column, value)
    return f"({text})" if text.startswith("-") else text


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def staged(stage: str, steps: Iterable[Step]) -> list[Step]:
    return [replace(step, stage=stage) for step in steps]


def parameter(parameters: Parameters, name: str, area: str) -> list[Parameter]:
    value, given_for = parameters.find(name, area), parameters.given_for(name, area)
    if value is None or given_for is None:
        return []
    return [Parameter(name, figure(name, value), year_name(parameters.year), area, given_for)]
