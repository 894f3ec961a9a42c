"""`capsettle explain`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from capsettle.cli.connection import with_client
from capsettle.cli.errors import bad_option
from capsettle.cli.options import (
    CASE_OR_INSTALLATION_PANEL,
    OptionalCase,
    OptionalScope,
    Participant,
    RulesYear,
    Until,
    open_case_books,
    parse_month_flag,
    reject_case_flags,
    under_rules_of,
    with_read_options,
)
from capsettle.formats.options import ReadOptions
from capsettle.rules.bill_lines import NON_PERFORMANCE

if TYPE_CHECKING:
    from datetime import datetime

    from capsettle.client import Client

_OMITTED_FROM_NEXT_COMMAND = (
    "participant",
    "line",
    "month",
    "bill_month",
    "resource",
    "at",
    "kind",
    "site",
    "as_json",
    "key",
)


@with_client
@with_read_options
def explain(
    context: typer.Context,
    client: "Client | None",
    options: ReadOptions,
    case: OptionalCase = None,
    participant: Participant = None,
    line: Annotated[str | None, typer.Option(help=f"A bill line, such as {NON_PERFORMANCE.code}.")] = None,
    month: Annotated[str | None, typer.Option(help="The event's month, as 2028-07.")] = None,
    bill_month: Annotated[str | None, typer.Option(help="The bill's month, to see an instalment.")] = None,
    resource: Annotated[str | None, typer.Option(metavar="NAME", help="One resource.")] = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="One interval, as 2028-07-18T14:05.")] = None,
    kind: Annotated[str | None, typer.Option(help="pai or non_pai, where an interval has both.")] = None,
    site: Annotated[str | None, typer.Option(metavar="METER", help="One site, by its meter.")] = None,
    scope: OptionalScope = None,
    until: Until = None,
    rules_year: RulesYear = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the steps as JSON.")] = False,
) -> None:
    """Show how a charge or credit comes about, from readings to dollars. Ask with little; it leads on."""
    from dataclasses import replace

    from pydantic import TypeAdapter

    from capsettle.cli.render import print_explanation
    from capsettle.rules.explain import explain as explain_amount
    from capsettle.rules.explain.answers import Explanation, Question

    months = parse_month_flag("--month", month), parse_month_flag("--bill-month", bill_month)
    question = Question(participant, line, *months, resource, _parse_at(at), kind, site)
    adapter = TypeAdapter(Explanation)
    if client:
        reject_case_flags(options, scope=scope, until=until, rules_year=rules_year)
        explanation = adapter.validate_json(
            client.request("GET", "/v1/explain", params=question.as_text()).content
        )
    else:
        with open_case_books(case or Path(), scope, until, options) as books:
            explanation = explain_amount(
                replace(books, case=under_rules_of(rules_year, books.case)), question
            )
    if as_json:
        typer.echo(adapter.dump_json(explanation, indent=2).decode())
    else:
        print_explanation(explanation, _command_without_question(context))


def _parse_at(text: str | None) -> "datetime | None":
    from datetime import datetime

    from capsettle.rules.calendar import EASTERN

    if text is None:
        return None
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        time = None
    if time is None or ":" not in text or not 1990 <= time.year <= 2200:
        raise bad_option(f"--at is a time such as 2028-07-18T14:05 (Eastern), not {text!r}")
    return time if time.tzinfo else time.replace(tzinfo=EASTERN)


def _command_without_question(context: typer.Context) -> list[str]:
    words = ["capsettle", "explain"]
    for name, value in sorted(context.params.items(), key=lambda each: each[0] != "case"):
        if value is not None and name not in _OMITTED_FROM_NEXT_COMMAND:
            words += [str(value)] if name == "case" else [f"--{name.replace('_', '-')}", str(value)]
    return words


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=CASE_OR_INSTALLATION_PANEL)(explain)
