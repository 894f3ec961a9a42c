"""`capsettle issue` and `capsettle statement`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from capsettle.cli.connection import with_client
from capsettle.cli.errors import bad_option, refusal
from capsettle.cli.options import (
    CASE_OR_INSTALLATION_PANEL,
    BillMonth,
    IssuedBills,
    OptionalCase,
    OptionalScope,
    Out,
    Participant,
    Until,
    open_case_books,
    output_format,
    parse_month_flag,
    reject_case_flags,
    with_read_options,
)
from capsettle.formats.options import ReadOptions

if TYPE_CHECKING:
    from capsettle.client import Client


@with_client
@with_read_options
def issue(
    client: "Client | None",
    options: ReadOptions,
    case: OptionalCase = None,
    month: BillMonth = None,
    bills: IssuedBills = None,
    early: Annotated[
        bool, typer.Option("--early", help="Although the installation's clock is too early.")
    ] = False,
    scope: OptionalScope = None,
    until: Until = None,
) -> None:
    """Issue a month's bills, with adjustments for whatever has changed. An issued bill never changes."""
    from capsettle.cli import case_bills

    bill_month = parse_month_flag("--month", month)
    if client:
        reject_case_flags(options, scope=scope, until=until, bills=bills)
        # The month is named, so that a request sent again cannot issue the one after it.
        following = {} if month else client.request("GET", "/v1/issued-bills/next").json()
        month = month or following["bill_month"]
        if month is None:
            raise refusal("; ".join(following["obstacles"]))
        done = client.request("POST", "/v1/issued-bills", json={"bill_month": month, "early": early}).json()
    elif bills is None:
        raise bad_option("give --bills DIR, the folder that keeps this case's issued bills")
    else:
        with open_case_books(case or Path(), scope, until, options) as books:
            done = case_bills.issue(books, bills, bill_month)
    counts = "participants: {participants:,}, lines: {lines:,}, adjustments among them: {adjustments:,}"
    typer.echo(f"Issued the bills of {done['bill_month']} ({counts.format(**done)})")


@with_client
@with_read_options
def statement(
    client: "Client | None",
    options: ReadOptions,
    case: OptionalCase = None,
    participant: Participant = None,
    month: BillMonth = None,
    out: Out = None,
    bills: IssuedBills = None,
    against: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="With CASE: earlier results, taken as billed up to that month."),
    ] = None,
    scope: OptionalScope = None,
    until: Until = None,
) -> None:
    """Show a participant's bill for a month, with what has changed since the one before, and why."""
    from capsettle.cli import case_bills
    from capsettle.cli.render import print_statement
    from capsettle.formats.billing.documents import StatementDocument, statement_file

    bill_month, kind = parse_month_flag("--month", month), output_format(out)
    if client:
        reject_case_flags(options, scope=scope, until=until, bills=bills, against=against)
        params = {"participant": participant, "bill_month": month, "format": kind}
        body = client.request("GET", "/v1/statement", params=params).content
    elif bills and against:
        raise bad_option("give --bills or --against, not both")
    else:
        with open_case_books(case or Path(), scope, until, options) as books:
            if against:
                body = statement_file(
                    case_bills.statement_against_results(books, against, participant, bill_month), kind
                )
            else:
                body = statement_file(
                    case_bills.statement_from_bills(books, bills, participant, bill_month), kind
                )
    if out:
        out.write_bytes(body)
        typer.echo(f"Wrote {out}")
    else:
        print_statement(StatementDocument.model_validate_json(body))


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=CASE_OR_INSTALLATION_PANEL)(issue)
    app.command(rich_help_panel=CASE_OR_INSTALLATION_PANEL)(statement)
