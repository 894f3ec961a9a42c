"""The arguments and options that several commands share, and how their values are parsed."""

import inspect
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import date, datetime
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, cast

import typer
from pydantic import ValidationError

from capsettle.cli.errors import bad_option, calculation_errors_as_bad_input, refusal
from capsettle.contracts.findings import Finding, InputError
from capsettle.formats.options import ReadOptions

if TYPE_CHECKING:
    from capsettle.formats.billing.documents import Format
    from capsettle.rules.case import Case
    from capsettle.rules.explain.books import CaseBooks

CASE_OR_INSTALLATION_PANEL = "With a case folder, or a running installation"
_READ_OPTIONS_PANEL = "What a file does not say"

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
OptionalCase = Annotated[
    Path | None,
    typer.Argument(metavar="[CASE]", help="A case folder. Without one, a running installation is asked."),
]
OptionalScope = Annotated[Scope | None, typer.Option(help="With CASE, as for `settle`. Default: portfolio.")]
Participant = Annotated[str | None, typer.Option(metavar="NAME", help="A seller, buyer or LSE.")]
IssuedBills = Annotated[
    Path | None, typer.Option(metavar="DIR", help="With CASE: the folder of issued bills.")
]
BillMonth = Annotated[
    str | None,
    typer.Option(metavar="MONTH", help="The bill's month, as 2028-10. Default: the next to issue."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write it all to a .csv, .xlsx or .json file.")
]


def under_rules_of(year: str | None, case: "Case") -> "Case":
    if year is None:
        return case
    given = re.fullmatch(r"(20\d\d)[/-](?:20)?(\d\d)", year.strip())
    if not given or int(given[1]) + 1 != 2000 + int(given[2]):
        raise bad_option(f"--rules-year is a Delivery Year such as 2028/2029, not {year!r}")
    return replace(case, rules_year=int(given[1]))


def parse_until(text: str | None) -> datetime | None:
    try:
        return None if text is None else datetime.fromisoformat(text)
    except ValueError:
        raise bad_option(f"--until is a time such as 2028-07-18T17:00, not {text!r}") from None


@contextmanager
def open_case_books(
    case: Path, scope: Scope | None, until: str | None, options: ReadOptions
) -> Iterator["CaseBooks"]:
    """Read a case folder for analysis. In the block, a question that has no answer is bad input."""
    from capsettle.formats.case_folder import read_case
    from capsettle.rules.billing.statements import NoStatementError
    from capsettle.rules.explain.answers import NothingToExplainError
    from capsettle.rules.explain.books import CaseBooks
    from capsettle.rules.explain.reconciliation import WhoseBillError

    loaded = read_case(case, until=parse_until(until), options=options)
    try:
        with calculation_errors_as_bad_input():
            yield CaseBooks(loaded.case, scope or "portfolio")
    except (NothingToExplainError, NoStatementError, WhoseBillError) as error:
        raise refusal(str(error)) from None


def reject_case_flags(options: ReadOptions, **flags: object) -> None:
    """Refuse flags that apply only to a case folder: an installation has its own scope and data."""
    for name, value in (flags | options.model_dump()).items():
        if value is not None:
            raise bad_option(f"--{name.replace('_', '-')} is only for a CASE folder")


def parse_month_flag(flag: str, text: str | None) -> date | None:
    from capsettle.formats.billing.documents import month_from

    try:
        return None if text is None else month_from(text)
    except ValueError:
        raise bad_option(f"{flag} is a month such as 2028-10, not {text!r}") from None


def output_format(out: Path | None) -> "Format":
    kind = out.suffix.lower().lstrip(".") if out else "json"
    if kind not in ("csv", "xlsx", "json"):
        raise bad_option("--out must end in .csv, .xlsx or .json")
    return cast("Format", kind)


def with_read_options(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's `options: ReadOptions` parameter by a flag for each of its fields."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in ReadOptions.model_fields}
        command(**arguments, options=_parse_read_options(given))

    own = [one for one in inspect.signature(command).parameters.values() if one.name != "options"]
    parameters = [*own, *map(_read_option_flag, ReadOptions.model_fields)]
    with_flags.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {one.name: one.annotation for one in parameters}
    return with_flags


def _read_option_flag(name: str) -> inspect.Parameter:
    field = ReadOptions.model_fields[name]
    choices = ReadOptions.choices(name)
    metavar = "|".join(choices) if choices else name.upper()
    option = typer.Option(help=field.description, metavar=metavar, rich_help_panel=_READ_OPTIONS_PANEL)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[str | None, option]
    )


def _parse_read_options(given: dict[str, str | None]) -> ReadOptions:
    try:
        return ReadOptions.model_validate(given)
    except ValidationError as error:
        raise InputError(
            [
                Finding(
                    code="bad_option",
                    message=f"--{problem['loc'][0]}: {problem['msg'].removeprefix('Value error, ')}",
                )
                for problem in error.errors()
            ]
        ) from None
