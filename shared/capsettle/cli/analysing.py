"""What the commands have in common that work on a case folder or, without one, on a running installation."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from capsettle.cli.online import bad_option
from capsettle.cli.settling import Scope, parameters_required, until_time
from capsettle.contracts.findings import Finding, InputError
from capsettle.formats.options import ReadOptions

if TYPE_CHECKING:
    from capsettle.formats.billing.documents import Format
    from capsettle.rules.explain.books import CaseBooks

PANEL = "With a case folder, or a running installation"
OptionalCase = Annotated[
    Path | None,
    typer.Argument(metavar="[CASE]", help="A case folder. Without one, a running installation is asked."),
]
CaseScope = Annotated[Scope | None, typer.Option(help="With CASE, as for `settle`. Default: portfolio.")]
Participant = Annotated[str | None, typer.Option(metavar="NAME", help="A seller, buyer or LSE.")]
BillMonth = Annotated[
    str | None,
    typer.Option(metavar="MONTH", help="The bill's month, as 2028-10. Default: the next to issue."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write it all to a .csv, .xlsx or .json file.")
]


@contextmanager
def case_books(
    case: Path, scope: Scope | None, until: str | None, options: ReadOptions
) -> Iterator["CaseBooks"]:
    """Within it, a question that has no answer is bad input."""
    from capsettle.formats.case_folder import read_case
    from capsettle.rules.billing.statements import NoStatementError
    from capsettle.rules.explain.answers import NothingToExplainError
    from capsettle.rules.explain.books import CaseBooks
    from capsettle.rules.explain.reconciliation import WhoseBillError

    loaded = read_case(case, until=until_time(until), options=options)
    try:
        with parameters_required():
            yield CaseBooks(loaded.case, scope or "portfolio")
    except (NothingToExplainError, NoStatementError, WhoseBillError) as error:
        raise refused(str(error)) from None


def refused(message: str) -> InputError:
    return InputError([Finding(code="refused", message=message)])


def only_with_a_case(options: ReadOptions, **flags: object) -> None:
    """An installation has its own scope and data, so these must not seem to have had an effect."""
    for name, value in (flags | options.model_dump()).items():
        if value is not None:
            raise bad_option(f"--{name.replace('_', '-')} is only for a CASE folder")


def month(flag: str, text: str | None) -> date | None:
    from capsettle.formats.billing.documents import month_from

    try:
        return None if text is None else month_from(text)
    except ValueError:
        raise bad_option(f"{flag} is a month such as 2028-10, not {text!r}") from None


def format_of(out: Path | None) -> "Format":
    kind = out.suffix.lower().lstrip(".") if out else "json"
    if kind not in ("csv", "xlsx", "json"):
        raise bad_option("--out must end in .csv, .xlsx or .json")
    return cast("Format", kind)
