"""What the commands that calculate from a case folder have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal

import typer

from capsettle.contracts.findings import Finding, InputError

Scope = Literal["market", "portfolio"]
CaseFolder = Annotated[Path, typer.Argument(metavar="CASE", help="A folder with resources.csv and the rest.")]
Until = Annotated[
    str | None,
    typer.Option(
        metavar="TIME", help="When whatever is still open ends, such as 2028-07-18T17:00 (Eastern)."
    ),
]


def until_time(text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        message = f"--until is a time such as 2028-07-18T17:00, not {text!r}"
        raise InputError([Finding(code="bad_option", message=message)]) from None


@contextmanager
def parameters_required() -> Iterator[None]:
    """A parameter that a rule needs and cannot find is bad input."""
    from capsettle.rules.parameters import MissingParameterError

    try:
        yield
    except MissingParameterError as error:
        problem = Finding(
            code="missing_parameter", message=str(error), file="parameters.csv", column=error.name
        )
        raise InputError([problem]) from None
