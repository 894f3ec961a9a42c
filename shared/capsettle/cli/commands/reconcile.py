"""`capsettle reconcile`."""

from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from capsettle.cli.connection import with_client
from capsettle.cli.errors import bad_option
from capsettle.cli.options import (
    CASE_OR_INSTALLATION_PANEL,
    IssuedBills,
    OptionalCase,
    OptionalScope,
    Out,
    Participant,
    Until,
    open_case_books,
    output_format,
    reject_case_flags,
    with_read_options,
)
from capsettle.cli.terminal import plain
from capsettle.formats.options import ReadOptions

if TYPE_CHECKING:
    from capsettle.client import Client

_SHEET_PANEL = "PJM's sheet"


def _sheet_option(metavar: str, about: str) -> "typer.models.OptionInfo":
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, help=about, rich_help_panel=_SHEET_PANEL)
    return option


@with_client
@with_read_options
def reconcile(
    client: "Client | None",
    options: ReadOptions,
    case: OptionalCase = None,
    billed: Annotated[
        Path | None, _sheet_option("FILE", "Amounts, by month and line or by interval.")
    ] = None,
    ratios: Annotated[Path | None, _sheet_option("FILE", "Balancing Ratios, to be imported.")] = None,
    column: Annotated[list[str] | None, _sheet_option("FIELD=HEADING", "Such as amount='Total ($)'.")] = None,
    line: Annotated[
        list[str] | None, _sheet_option("THEIRS=OURS", "PJM's name for one of our lines.")
    ] = None,
    negative: Annotated[
        Literal["credits", "charges"] | None, _sheet_option("credits|charges", "What it shows below zero.")
    ] = None,
    sheet_zone: Annotated[str | None, _sheet_option("ZONE", "Of its times. Default: Eastern.")] = None,
    sheet_stamps: Annotated[str | None, _sheet_option("start|end", "What its times mark.")] = None,
    sheet_minutes: Annotated[int | None, _sheet_option("MINUTES", "How long each ratio holds.")] = None,
    participant: Participant = None,
    tolerance: Annotated[float, typer.Option(min=0, max=1e12, help="Dollars that are no difference.")] = 0.01,
    out: Out = None,
    bills: IssuedBills = None,
    scope: OptionalScope = None,
    until: Until = None,
) -> None:
    """List where PJM's billed amounts differ from ours, largest first; or import its Balancing Ratios."""
    from capsettle.cli import case_bills, reconciliation
    from capsettle.cli.render import print_reconciliation
    from capsettle.formats.billing.documents import ReconciliationDocument

    path, kind = billed or ratios, output_format(out)
    if path is None or (billed and ratios):
        raise bad_option("give one of --billed FILE and --ratios FILE")
    sheet = reconciliation.PjmSheet.of(path, column or [], sheet_zone, sheet_stamps, sheet_minutes)
    comparison = reconciliation.Comparison(
        line or [], negative, participant, round(Decimal(str(tolerance)), 6), kind
    )
    if client:
        reject_case_flags(options, scope=scope, until=until, bills=bills)
        if ratios:
            return reconciliation.submit_ratios(client, sheet)
        body = reconciliation.compare_on_installation(client, sheet, comparison)
    else:
        with open_case_books(case or Path(), scope, until, options) as books:
            if ratios:
                return reconciliation.write_ratios(case or Path(), sheet, options)
            body = reconciliation.compare_with_case(
                case_bills.with_issued_bills(books, bills), sheet, comparison
            )
    if out:
        out.write_bytes(body)
        return typer.echo(plain(f"Wrote {out}"))
    return print_reconciliation(ReconciliationDocument.model_validate_json(body))


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=CASE_OR_INSTALLATION_PANEL)(reconcile)
