"""`capsettle exposure`."""

from datetime import datetime
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from capsettle.cli.errors import calculation_errors_as_bad_input
from capsettle.cli.options import CaseFolder, RulesYear, Until, parse_until, under_rules_of, with_read_options
from capsettle.cli.terminal import dollars, table, terminal
from capsettle.contracts.findings import Finding, InputError
from capsettle.formats.options import ReadOptions
from capsettle.rules.kinds import NON_PAI, PAI

if TYPE_CHECKING:
    import polars as pl


@with_read_options
def exposure(
    folder: CaseFolder,
    options: ReadOptions,
    performance: Annotated[
        float,
        typer.Option(min=0, max=100, metavar="PERCENT", help="How much of what is expected is delivered."),
    ] = 0,
    balancing_ratio: Annotated[float, typer.Option(min=0, max=1, help="For generation and storage.")] = 1,
    day: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d"], help="By default the last event's, or else the first day committed."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="A folder for exposure.csv.")] = None,
    rules_year: RulesYear = None,
    until: Until = None,
) -> None:
    """What an hour of falling short would cost each resource, and how long its stop-loss would last."""
    from capsettle.formats.case_folder import read_case
    from capsettle.formats.results import write_tables
    from capsettle.rules import settlement
    from capsettle.rules.calendar import eastern_day
    from capsettle.rules.price import exposure

    delivered, ratio = Decimal(str(performance)) / 100, Decimal(str(balancing_ratio))
    if delivered.is_nan() or ratio.is_nan():
        raise InputError(
            [Finding(code="bad_option", message="--performance and --balancing-ratio are numbers")]
        )
    case = under_rules_of(rules_year, read_case(folder, until=parse_until(until), options=options).case)
    if case.commitments.is_empty():
        raise InputError([Finding(code="empty_case", message="has no commitments", file=str(folder))])
    with calculation_errors_as_bad_input():
        priced = settlement.settle(case, "portfolio").performance
        event_days = [eastern_day(start) for start in priced["start"].unique()]
        chosen = day.date() if day else max(event_days, default=min(case.commitments["first_day"]))
        rows = exposure.exposure(case, chosen, priced, performance=delivered, balancing_ratio=ratio)
    _print_exposure(rows, f"On {chosen}, at {performance:g}% of expected performance")
    if out:
        write_tables({"exposure": rows}, out)
        typer.echo(f"The full report is {out / 'exposure.csv'}")


def _print_exposure(rows: "pl.DataFrame", title: str) -> None:
    def cost(row: dict[str, Any], kind: str) -> tuple[str, str]:
        cents, hours = row[f"{kind}_hour_cents"], row[f"{kind}_hours_to_stop_loss"]
        return "" if cents is None else dollars(cents), "" if hours is None else f"{hours:,.1f}"

    lines = [
        (
            f"{row['resource']} ({row['seller']})",
            f"{row['shortfall_mw']:,.3f}",
            *cost(row, PAI),
            *cost(row, NON_PAI),
            dollars(max(0, row["limit_cents"] - row["charged_cents"])),
        )
        for row in rows.iter_rows(named=True)
    ]
    hours = "Hours to\nstop-loss"
    headings = (
        "Resource",
        "MW\nshort",
        "PAI,\nan hour",
        hours,
        "Non-PAI,\nan hour",
        hours,
        "Stop-loss\nleft",
    )
    terminal().print(title, table(headings, lines) if lines else "nothing is committed.", sep=": ")


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Files")(exposure)
