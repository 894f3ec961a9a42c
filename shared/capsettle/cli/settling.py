"""What the commands that calculate from a case folder have in common."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from capsettle.contracts.findings import Finding, InputError

if TYPE_CHECKING:
    from capsettle.rules.case import Case

Scope = Literal["market", "portfolio"]
CaseFolder = Annotated[Path, typer.Argument(metavar="CASE", help="A folder with resources.csv and the rest.")]
CaseScope = Annotated[
    Scope, typer.Option(help="Whether the case is one company's part of the market, or all of it.")
]
ResultsFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the result files.")]
WithSites = Annotated[
    bool, typer.Option("--sites", help="Also write sites.csv: each site's load and reduction.")
]
Until = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="When whatever is still open ends, such as 2028-07-18T17:00 (Eastern)."
    ),
]
RulesYear = Annotated[
    str | None,
    typer.Option(
        metavar="YEAR",
        help="What if: apply this Delivery Year's rules, such as 2028/2029. Prices stay the event's own.",
    ),
]


def under_rules_of(year: str | None, case: "Case") -> "Case":
    if year is None:
        return case
    given = re.fullmatch(r"(20\d\d)[/-](?:20)?(\d\d)", year.strip())
    if not given or int(given[1]) + 1 != 2000 + int(given[2]):
        message = f"--rules-year is a Delivery Year such as 2028/2029, not {year!r}"
        raise InputError([Finding(code="bad_option", message=message)])
    return replace(case, rules_year=int(given[1]))


def until_time(text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        message = f"--until is a time such as 2028-07-18T17:00, not {text!r}"
        raise InputError([Finding(code="bad_option", message=message)]) from None


@contextmanager
def parameters_required() -> Iterator[None]:
    """A parameter that a rule needs and cannot find is bad input, and so is a figure too large to use."""
    from polars.exceptions import PolarsError

    from capsettle.rules.parameters import MissingParameterError

    try:
        yield
    except MissingParameterError as error:
        problem = Finding(
            code="missing_parameter", message=str(error), file="parameters.csv", column=error.name
        )
        raise InputError([problem]) from None
    except PolarsError as error:
        if "overflow" not in str(error):
            raise
        message = "a result has more than 14 digits, so some kW, MW, factor or price is in the wrong unit"
        raise InputError([Finding(code="too_large", message=message)]) from None
