"""`capsettle reconcile`."""

from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from capsettle.cli import analysing
from capsettle.cli.online import bad_option, online, plain
from capsettle.cli.settling import Until
from capsettle.formats.flags import with_read_options
from capsettle.formats.options import ReadOptions

if TYPE_CHECKING:
    from capsettle.client import Client

_SHEET = "PJM's sheet"


def _about_sheet(metavar: str, about: str) -> "typer.models.OptionInfo":
    option: typer.models.OptionInfo = typer.Option(metavar=metavar, help=about, rich_help_panel=_SHEET)
    return option


@online
@with_read_options
def reconcile(
    client: "Client | None",
    options: ReadOptions,
    case: analysing.OptionalCase = None,
    billed: Annotated[Path | None, _about_sheet("FILE", "Amounts, by month and line or by interval.")] = None,
    ratios: Annotated[Path | None, _about_sheet("FILE", "Balancing Ratios, to be imported.")] = None,
    column: Annotated[list[str] | None, _about_sheet("FIELD=HEADING", "Such as amount='Total ($)'.")] = None,
    line: Annotated[list[str] | None, _about_sheet("THEIRS=OURS", "PJM's name for one of our lines.")] = None,
    negative: Annotated[
        Literal["credits", "charges"] | None, _about_sheet("credits|charges", "What it shows below zero.")
    ] = None,
    sheet_zone: Annotated[str | None, _about_sheet("ZONE", "Of its times. Default: Eastern.")] = None,
    sheet_stamps: Annotated[str | None, _about_sheet("start|end", "What its times mark.")] = None,
    sheet_minutes: Annotated[int | None, _about_sheet("MINUTES", "How long each ratio holds.")] = None,
    participant: analysing.Participant = None,
    tolerance: Annotated[float, typer.Option(min=0, max=1e12, help="Dollars that are no difference.")] = 0.01,
    out: analysing.Out = None,
    scope: analysing.CaseScope = None,
    until: Until = None,
) -> None:
    """List where PJM's billed amounts differ from ours, largest first; or import its Balancing Ratios."""
    from capsettle.cli import reconciling
    from capsettle.cli.telling import print_reconciliation
    from capsettle.formats.billing.documents import ReconciliationDocument

    path, kind = billed or ratios, analysing.format_of(out)
    if path is None or (billed and ratios):
        raise bad_option("give one of --billed FILE and --ratios FILE")
    sheet = reconciling.PjmSheet.of(path, column or [], sheet_zone, sheet_stamps, sheet_minutes)
    asked = reconciling.Comparison(line or [], negative, participant, round(Decimal(str(tolerance)), 6), kind)
    if client:
        analysing.only_with_a_case(options, scope=scope, until=until)
        if ratios:
            return reconciling.submit_ratios(client, sheet)
        body = reconciling.ask_installation(client, sheet, asked)
    else:
        with analysing.case_books(case or Path(), scope, until, options) as books:
            if ratios:
                return reconciling.write_ratios(case or Path(), sheet, options)
            body = reconciling.compare(books, sheet, asked)
    if out:
        out.write_bytes(body)
        return typer.echo(plain(f"Wrote {out}"))
    return print_reconciliation(ReconciliationDocument.model_validate_json(body))


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel=analysing.PANEL)(reconcile)
