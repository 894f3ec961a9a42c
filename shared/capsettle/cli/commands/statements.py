"""`capsettle issue` and `capsettle statement`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from capsettle.cli import analysing
from capsettle.cli.online import bad_option, online
from capsettle.cli.settling import Until
from capsettle.formats.flags import with_read_options
from capsettle.formats.options import ReadOptions

if TYPE_CHECKING:
    from capsettle.client import Client

IssuedBills = Annotated[
    Path | None, typer.Option(metavar="DIR", help="With CASE: the folder of issued bills.")
]


@online
@with_read_options
def issue(
    client: "Client | None",
    options: ReadOptions,
    case: analysing.OptionalCase = None,
    month: analysing.BillMonth = None,
    bills: IssuedBills = None,
    early: Annotated[
        bool, typer.Option("--early", help="Although the installation's clock is too early.")
    ] = False,
    scope: analysing.CaseScope = None,
    until: Until = None,
) -> None:
    """Issue a month's bills, with adjustments for whatever has changed. An issued bill never changes."""
    from capsettle.cli import case_bills

    asked = analysing.month("--month", month)
    if client:
        analysing.only_with_a_case(options, scope=scope, until=until, bills=bills)
        # The month is named, so that a request sent again cannot issue the one after it.
        following = {} if month else client.request("GET", "/v1/issued-bills/next").json()
        month = month or following["bill_month"]
        if month is None:
            raise analysing.refused("; ".join(following["obstacles"]))
        done = client.request("POST", "/v1/issued-bills", json={"bill_month": month, "early": early}).json()
    elif bills is None:
        raise bad_option("give --bills DIR, the folder that keeps this case's issued bills")
    else:
        with analysing.case_books(case or Path(), scope, until, options) as books:
            done = case_bills.issue(books, bills, asked)
    counts = "participants: {participants:,}, lines: {lines:,}, adjustments among them: {adjustments:,}"
    typer.echo(f"Issued the bills of {done['bill_month']} ({counts.format(**done)})")


@online
@with_read_options
def statement(
    client: "Client | None",
    options: ReadOptions,
    case: analysing.OptionalCase = None,
    participant: analysing.Participant = None,
    month: analysing.BillMonth = None,
    out: analysing.Out = None,
    bills: IssuedBills = None,
    against: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="With CASE: earlier results, taken as billed up to that month."),
    ] = None,
    scope: analysing.CaseScope = None,
    until: Until = None,
) -> None:
    """Show a participant's bill for a month, with what has changed since the one before, and why."""
    from capsettle.cli import case_bills
    from capsettle.cli.telling import print_statement
    from capsettle.formats.billing.documents import StatementDocument, statement_file

    asked, kind = analysing.month("--month", month), analysing.format_of(out)
    if client:
        analysing.only_with_a_case(options, scope=scope, until=until, bills=bills, against=against)
        params = {"participant": participant, "bill_month": month, "format": kind}
        body = client.request("GET", "/v1/statement", params=params).content
    elif bills and against:
        raise bad_option("give --bills or --against, not both")
    else:
        with analysing.case_books(case or Path(), scope, until, options) as books:
            if against:
                body = statement_file(case_bills.resettled(books, against, participant, asked), kind)
            else:
                body = statement_file(case_bills.statement_from(books, bills, participant, asked), kind)
    if out:
        out.write_bytes(body)
        typer.echo(f"Wrote {out}")
    else:
        print_statement(StatementDocument.model_validate_json(body))


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=analysing.PANEL)(issue)
    app.command(rich_help_panel=analysing.PANEL)(statement)
